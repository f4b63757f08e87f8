"""Kill `spingym tune` at random moments of a run on the virtual rack, and resume it each time.

Then kill it in the middle of a DC map, and count the rows that are lost.

Usage: python benchmarks/kills.py [KILLS] [SEED]
"""

import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from spingym.agents import PlanAgent, make_agent
from spingym.devices import Map, NotTunable, Request, Sweep, open_device
from spingym.envs import Measurement
from spingym.experiments.runs import read_run

HERE = Path(__file__).resolve().parent
DEVICE = HERE.parent / "examples" / "virtual-donor" / "device.toml"
# The share of kills that come before the first record, while the process imports and opens the rack.
EARLY = 0.1
POLL = 0.005
MAP = Map(Sweep("LB", 0, 0.05, 50), Sweep("RB", 0, 0.099, 100))


class Witness:
    """The default agent, which leaves one byte in a file for each request: a count that owes nothing to the journal."""

    interface = "requests"

    def __init__(self):
        self.agent = make_agent("staged", "DonorTuneUp")

    def reset(self, *spaces_and_rng):
        self.agent.reset(*spaces_and_rng)

    def act(self, observation, info):
        action = self.agent.act(observation, info)
        if isinstance(action, Request):
            with Path(os.environ["WITNESS"]).open("ab") as file:
                file.write(b".")
        return action


class Mapper(PlanAgent):
    """Takes one DC map, and gives up."""

    def plan(self, briefing, rng):
        yield MAP
        raise NotTunable("The map is all that was wanted.")


def start(folder, *more, agent="Witness"):
    command = ["tune", "DonorTuneUp", "--agent", f"kills:{agent}", "--device", DEVICE, "--out", folder, "--json", *more]
    return subprocess.Popen(
        [sys.executable, "-c", "from spingym.cli import main; main()", *command],
        cwd=HERE,
        env=os.environ | {"WITNESS": f"{folder}.requests"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def asked(folder):
    file = Path(f"{folder}.requests")
    return file.stat().st_size if file.exists() else 0


def wait_until(condition, process):
    while not condition() and process.poll() is None:
        time.sleep(POLL)
    return time.monotonic()


def stored(folder):
    """Return the measurements in the database. Taking the write lock first shows that nobody else holds it."""
    if not (folder / "measurements.db").exists():
        return 0
    with closing(sqlite3.connect(folder / "measurements.db", timeout=0)) as database:
        database.execute("BEGIN IMMEDIATE")
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        tables = database.execute("SELECT result_table_name FROM runs").fetchall()
        return sum(database.execute(f'SELECT COUNT(*) FROM "{table}"').fetchone()[0] for (table,) in tables)


def trial(folder, requests, start_up, step, rng):
    """Kill one run and resume it. Return what happened, or None if the run ended before the kill."""
    process = start(folder)
    if rng.random() < EARLY:
        time.sleep(rng.uniform(0, start_up))
    else:
        # Counting requests spreads the kills over the run, however busy the machine is, and the delay within a step.
        count = rng.integers(1, requests + 1)
        wait_until(lambda: asked(folder) >= count, process)
        time.sleep(rng.uniform(0, 3 * step))
    process.kill()
    process.communicate()
    if (folder / "result.json").exists():
        return None
    begun = (folder / "run.json").exists()
    before = [event for event in read_run(folder).events if isinstance(event, Measurement)] if begun else []
    # A sweep that was under way is in the journal in part, and comes into the database with the resume.
    before = [event for event in before if not np.isnan(event.scan.values).any()]
    lost, readings = max(asked(folder) - len(before), 0), sum(bool(each.scan.values.size) for each in before)
    assert stored(folder) in (readings - 1, readings)

    resumed = start(folder, "--resume")
    output, said = resumed.communicate()
    assert resumed.returncode == 0, said
    result, after = json.loads(output), read_run(folder).measurements
    redone = "has moved" in said
    assert "differs" not in said
    assert redone or result["replayed"] == readings
    assert stored(folder) in (len(after), len(after) + 1)
    stage = before[-1].stage if before else "start-up"
    print(
        f"{stage:13} {readings:3} journalled  {lost} lost  {result['replayed']:3} replayed  "
        f"{len(after):3} in the database  {result['verdict']}{'  stage redone' * redone}",
        flush=True,
    )
    return lost, redone, result["verdict"]


def map_trial(folder, rng):
    """Kill a run within its map. Return the most points that were lost, by the row in the rack's own state."""
    process = start(folder, agent="Mapper")
    journal, size = folder / "journal.jsonl", rng.uniform(5_000, 40_000)
    wait_until(lambda: journal.exists() and journal.stat().st_size > size, process)
    time.sleep(rng.uniform(0, 0.05))
    process.kill()
    process.communicate()
    kept = read_run(folder).measurements[-1].scan.values
    with open_device(DEVICE, rehearsal=folder / "virtual-rack") as device:
        row = round(device.last_known()["RB"] / 0.001)
    resumed = start(folder, "--resume", agent="Mapper")
    said = resumed.communicate()[1]
    assert resumed.returncode == 0, said
    whole = next(each.scan.values for each in read_run(folder).measurements if each.request == MAP)
    assert np.isnan(kept).any()
    assert np.array_equal(whole[np.isfinite(kept)], kept[np.isfinite(kept)])
    assert np.isfinite(whole).all()
    return (row + 1) * MAP.x.points - int(np.isfinite(kept).sum())


def main(kills=20, seed=0):
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as scratch:
        whole = Path(scratch, "undisturbed")
        started, process = time.monotonic(), start(whole)
        began = wait_until(lambda: asked(whole), process)
        ended = wait_until((whole / "result.json").exists, process)
        said = process.communicate()[1]
        assert process.returncode == 0, said
        trials, attempt = [], 0
        while len(trials) < kills:
            attempt += 1
            folder = Path(scratch, f"run #{attempt}")
            if outcome := trial(folder, asked(whole), began - started, (ended - began) / asked(whole), rng):
                trials.append(outcome)
        points = max(map_trial(Path(scratch, f"map {number}"), rng) for number in range(max(kills // 4, 1)))
    print(f"A kill within a DC map loses at most {points} points, in rows of {MAP.x.points}.")
    assert points <= MAP.x.points
    lost, redone, verdicts = zip(*trials, strict=True)
    print(
        f"{kills} kills, {len(trials)} resumed, {verdicts.count('success')} successes, {sum(redone)} stages redone, "
        f"at most {max(lost)} request lost. The database was never locked, and was complete after each resume."
    )
    assert max(lost) <= 1


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
