"""Play 100,000 short episodes on Ray, and measure the driver's memory and the cost of scheduling.

Costs are CPU time, between the first and the last tenth of the episodes, so start-up does not count.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

from spingym.experiments import pair, play

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
AGENT = "random"
PARTS = {"ray::_play": "workers", "ray::IDLE": "workers", "_engine._ray": "driver", "spingym.cli": "driver"}


def usage(driver):
    """Return the CPU seconds so far of the workers, the driver's two processes and Ray, and the driver's megabytes."""
    seconds, megabytes = Counter(), 0
    for process in (driver, *driver.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            command = " ".join(process.cmdline())
            part = next((part for mark, part in PARTS.items() if mark in command), "Ray")
            seconds[part] += sum(process.cpu_times()[:2])
            megabytes += (part == "driver") * process.memory_info().rss / 1e6
    return seconds, megabytes


def plain_loop(task, seeds, budget):
    """Return the CPU seconds that these episodes take with no scheduling and no storing."""
    started = time.process_time()
    for seed in seeds:
        play(*pair(task, AGENT, max_lab_time=budget), seed)
    return time.process_time() - started


def main(episodes, budget, out):
    sys.path.append(str(EXAMPLES))
    task = __import__("own_goal").Nanoampere()
    plain_loop(task, range(5), budget)
    options = [f"--env=own_goal:Nanoampere:max_lab_time={budget}", f"--agent={AGENT}", f"--seeds=0:{episodes}"]
    command = [sys.executable, "-c", "from spingym.cli import main; main()", "bench", *options]
    samples, count, plain, plain_count, file = [], 0, 0.0, 0, out / "episodes.jsonl"
    with psutil.Popen([*command, "--workers=2", f"--out={out}"], cwd=EXAMPLES, stdout=subprocess.DEVNULL) as driver:
        while not file.exists() and driver.poll() is None:
            time.sleep(0.1)
        with file.open("rb") as stream:
            while count < 0.9 * episodes and driver.poll() is None:
                time.sleep(0.5)
                count += stream.read().count(b"\n")
                if count >= 0.1 * episodes and driver.poll() is None:
                    samples.append((count, *usage(driver), time.monotonic()))
                    # In step with the benchmark, so that both meet the same load.
                    plain += plain_loop(task, range(plain_count, plain_count + 10), budget)
                    plain_count += 10
    assert driver.returncode == 0
    with (out / "episodes.csv").open(encoding="utf-8") as table:
        assert sum(1 for _ in table) - 1 == episodes == file.read_bytes().count(b"\n")

    (first, before, _, began), (last, after, _, ended) = samples[0], samples[-1]
    each = {part: (after[part] - before[part]) / (last - first) for part in ("workers", "driver", "Ray")}
    total, bare = sum(each.values()), plain / plain_count
    print(f"{episodes:,} episodes. Each costs", ", ".join(f"{1e3 * cost:.3f} ms in {p}" for p, cost in each.items()))
    # Ray's upkeep goes by the second, so it weighs more where other programs leave the workers less than two cores.
    print(f"The workers had {(after['workers'] - before['workers']) / (ended - began):.2f} cores")
    print(f"Outside the workers: {1 - each['workers'] / total:.1%} of the CPU time")
    print(f"A plain loop takes {1e3 * bare:.3f} ms an episode, which is {1 - bare / total:.1%} less than all together")
    print(f"One core of the driver serves {1 / each['driver']:,.0f} episodes a second")
    for count, _, megabytes, _ in (samples[0], samples[len(samples) // 2], samples[-1]):
        print(f"Driver's memory after {count:,} episodes: {megabytes:.1f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100_000)
    parser.add_argument("--lab-seconds", type=float, default=30.0, help="of an episode, at some 3 s a point")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(arguments.episodes, arguments.lab_seconds, Path(temporary, "out"))
