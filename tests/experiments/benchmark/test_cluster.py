"""`--address` on two nodes on loopback, whose workers can read none of the driver's files."""

import json
import os
import runpy
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import spingym

# As in a notebook, no file holds this code. The user's files vanish while workers play, as if on another disk.
NOTEBOOK = """
import contextlib, json, os, pathlib, sys, time
import spingym

sys.path.append("private")
import toys

def hiding(run):
    def hidden(*arguments):
        folders = [name for name in ("private", "sweep/trained") if os.path.exists(name)]
        with contextlib.ExitStack() as stack:
            for name in folders:
                os.rename(name, f"{name}-hidden")
                stack.callback(os.rename, f"{name}-hidden", name)
            yield from run(*arguments)
    return hidden

if ADDRESS:
    from spingym.experiments._engine._pool import _RayProcess
    _RayProcess.run = hiding(_RayProcess.run)

class Shifted(toys.Slope):
    def __init__(self, rng, difficulty):
        super().__init__(rng)
        self.target /= 2

@spingym.envs.register_task
class Mine(toys.Valley):
    pass

class Telling(toys.Walker):
    def reset(self, *arguments):
        with open(NODES, "a") as file:
            print(os.getppid(), file=file)  # The raylet, of which each node has one.
        time.sleep(0.1 * bool(ADDRESS))
        super().reset(*arguments)

def trainer(env, out, rate):
    return toys.fit(env, out, rate)

where = {"address": ADDRESS} if ADDRESS else {"workers": 1, "time_limit": 0}
rates = {"rate": [0.3, 0.9, 2]}
found = spingym.sweep(env="Mine", trainer=trainer, settings=rates, seeds="50:54", out="sweep", **where)
pathlib.Path("trials.json").write_text(json.dumps([trial | {"agent": None} for trial in found.trials]))
agents = [Telling, "toys:Loaded:weights=private/gain.txt"]
spingym.bench(envs={"name": "Mine", "device": Shifted}, agents=agents, seeds="0:80", out="bench", **where)
"""


def notebook(name, address, environment):
    Path(name, "private").mkdir(parents=True)
    shutil.copy("toys.py", Path(name, "private"))
    Path(name, "private", "gain.txt").write_text("0.5")
    head = f"ADDRESS, NODES = {address!r}, {str(Path(name, 'nodes').absolute())!r}"
    return subprocess.Popen([sys.executable, "-B", "-c", head + NOTEBOOK], cwd=name, env=environment)


@pytest.mark.skipif(sys.platform != "linux", reason="Ray supports clusters on Linux only")
def test_a_notebooks_code_and_weights_reach_two_nodes_and_a_lost_node_changes_nothing(episodes):
    two_nodes = runpy.run_path(str(Path(__file__).resolve().parents[3] / "benchmarks" / "two_nodes.py"))["two_nodes"]
    nodes, deadline = Path("cluster/nodes"), time.monotonic() + 600
    # Ray Jobs tells its command where the cluster is by this variable.
    with (
        two_nodes() as cluster,
        notebook("cluster", "auto", cluster.environment | {"RAY_ADDRESS": cluster.address}) as driver,
    ):
        try:
            while not nodes.exists() or len(set(nodes.read_text().split())) < 2:
                assert driver.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            cluster.remove()
            assert Path("cluster/bench/episodes.jsonl").read_bytes().count(b"\n") < 160
            assert driver.wait(600) == 0
        finally:
            driver.kill()
    assert notebook("here", None, os.environ).wait(600) == 0
    assert len(played := episodes("cluster")) == 2 * 4 + 8 + 160
    assert played == episodes("here")
    assert {line["verdict"] for line in played} == {"success"}
    trials = json.loads(Path("cluster/trials.json").read_text())
    assert trials == json.loads(Path("here/trials.json").read_text())
    assert [trial["state"] for trial in trials] == ["complete", "complete", "failed"]


def test_an_address_where_nothing_listens_is_refused_at_once():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(spingym.errors.InputError, match="No Ray cluster answers"):
            spingym.bench(envs="toys:Valley", agents="random", address=f"127.0.0.1:{reserved.getsockname()[1]}")
    assert not Path("runs").exists()
