"""Kill workers, the driver and a node during a benchmark and a sweep, and compare each with an undisturbed run."""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from two_nodes import two_nodes

FILES = {
    "bench": 'envs = ["own_goal:Nanoampere"]\nagents = ["random", "hill"]\nseeds = "0:600"',
    "sweep": 'env = "own_goal:Nanoampere"\nagent = "hill"\ntrials = 16\n[settings]\nstep = { low = 0.01, high = 0.5 }',
}


def start(folder, kind, name, *options, environment=None):
    command = [sys.executable, "-c", "from spingym.cli import main; main()", kind, f"{kind}.toml", f"--out={name}"]
    with (folder / "log").open("a") as log:
        return psutil.Popen([*command, *options], cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=log)


def lines(out):
    return [line for file in sorted(out.rglob("episodes.jsonl")) for line in file.read_bytes().splitlines()]


def results(driver, out):
    """Return every stored episode, repeats included, and a sweep's trials."""
    assert driver.wait() == 0, (out.parent / "log").read_text()
    episodes = sorted(json.dumps(json.loads(line) | {"compute_seconds": None}) for line in lines(out))
    return episodes, [file.read_text() for file in out.glob("sweep.json")]


def wait_for(driver, out, count):
    while len(lines(out)) < count:
        assert driver.poll() is None, (out.parent / "log").read_text()
        time.sleep(0.05)


def a_process(driver, ending):
    while True:
        assert driver.poll() is None, f"the run ended with no process {ending}"
        for process in driver.children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                if " ".join(process.cmdline()).strip().endswith(ending):
                    return process


def with_kills(folder, kind, total):
    out = folder / f"{kind}-kills"
    driver = start(folder, kind, out.name, "--workers=2")
    wait_for(driver, out, 0.15 * total)
    # A Ray worker in the middle of a task, whose episodes then go to a watched process.
    a_process(driver, "::_play").kill()
    a_process(driver, "._worker").kill()
    wait_for(driver, out, 0.3 * total)
    a_process(driver, "._worker").parent().kill()
    wait_for(driver, out, 0.6 * total)
    family = driver.children(recursive=True)
    driver.kill()
    driver.wait()
    assert len(lines(out)) < total, "the run ended before the driver was killed"
    left = [each for each in psutil.wait_procs(family, timeout=90)[1] if each.status() != psutil.STATUS_ZOMBIE]
    assert not left, f"these outlived the driver: {left}"
    return results(start(folder, kind, out.name, "--workers=2"), out)


def with_a_lost_node(folder, kind, total):
    out = folder / f"{kind}-node"
    with two_nodes() as cluster:
        driver = start(folder, kind, out.name, f"--address={cluster.address}", environment=cluster.environment)
        wait_for(driver, out, 0.3 * total)
        cluster.remove()
        assert len(lines(out)) < total, "the run ended before the node was removed"
        return results(driver, out)


if __name__ == "__main__":
    verdicts = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        shutil.copy(Path(__file__).resolve().parents[1] / "examples" / "own_goal.py", folder)
        for kind, text in FILES.items():
            (folder / f"{kind}.toml").write_text(text, encoding="utf-8")
            calm = results(start(folder, kind, kind, "--workers=1"), folder / kind)
            faults = {"workers and the driver killed": with_kills, "a node removed": with_a_lost_node}
            for words, disturbed in faults.items():
                found = disturbed(folder, kind, len(calm[0]))
                verdicts.append(found == calm)
                verdict = "identical" if found == calm else "NOT identical"
                print(f"{kind}, {words}: {len(found[0])} of {len(calm[0])} episodes, {verdict}", flush=True)
    raise SystemExit(not all(verdicts))
