"""How well the confirming measurement tells true claims from false ones, and how chained runs fare on a rack.

The first part plays the donor and readout environments with the truth hidden, and compares each verdict with the
truth. False claims come from spoiling the recipe's claim, and from weak agents. The second part runs `DonorTuneUp` on
the virtual rack, and then `DonorBalance` and `SpinReadout` from where it ends. All is simulated.
"""

import argparse
import shutil
import tempfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from qcodes.instrument import Instrument
from threadpoolctl import threadpool_limits

from spingym.devices import Move, open_device, run_plan
from spingym.devices.simulators import hide_truth
from spingym.envs import Claim, Recorder, make
from spingym.experiments import pair, play

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "virtual-donor"
WEAK_AGENTS = {
    "DonorBalance": "staged:recipe=published,search=random",
    "DonorTuneUp": "staged:recipe=published,search=random",
}


class Witness(Recorder):
    """Keeps the device, and the truth at the moment of the claim, before any confirming measurement."""

    def __init__(self, simulator=None):
        self.simulator = simulator
        self.truth = None

    def attach(self, device):
        if hasattr(device, "truth"):
            self.simulator = device
        return device

    def record(self, event):
        if getattr(event, "name", None) == "confirmation":
            self.truth = self.simulator.truth


def spoil(claim, rng):
    """Return claims that are off by a little, and by a lot: in the gate that sets the level, or in the window."""
    gate = "P" if "P" in claim.controls else "DFL"
    spoiled = [
        Claim({**claim.controls, gate: claim.controls[gate] + rng.choice([-1, 1]) * rng.uniform(*volts)}, claim.values)
        for volts in ((1e-4, 1e-3), (1e-3, 4e-3))
    ]
    if "window" in claim.values:
        factor = rng.uniform(2, 10) ** rng.choice([-1, 1])
        spoiled.append(Claim(claim.controls, {"window": claim.values["window"] * factor}))
    return spoiled


def hasty_readout(env, witness, seed):
    """A weak agent for `SpinReadout`: the best of twenty random points, each judged by its own 200 shots."""
    env.reset(seed=seed)
    goal = env.task.goal(env.briefing)
    points = [goal.point(action) for action in np.random.default_rng(seed).uniform(-1, 1, (20, 2))]
    return goal.claim(min(points, key=lambda point: run_plan(goal.probe(point), witness.simulator).score))


def grade(env, witness, claim):
    """Return whether a claim is true, and whether a measurement that cannot see the truth passes it."""
    simulator = witness.simulator

    def go():
        yield Move(at=claim.controls)

    run_plan(go(), simulator)
    true = env.task.judge.met(simulator.truth, env.briefing, claim)
    return true, run_plan(env.task.confirm(env.briefing, claim), hide_truth(simulator))


def confirmations(name, difficulty, seeds):
    witness = Witness()
    env = make(name, interface="requests", difficulty=difficulty, recorder=witness)
    counts = Counter()
    for seed in seeds:
        outcome = play(env, pair(name, "staged")[1], seed).outcome
        if outcome.verdict == "no_claim":
            continue
        claim = Claim(outcome.controls, outcome.values)
        counts["staged", *grade(env, witness, claim)] += 1
        for spoiled in spoil(claim, np.random.default_rng(seed)):
            counts["spoiled", *grade(env, witness, spoiled)] += 1
        if name not in WEAK_AGENTS:
            counts["weak", *grade(env, witness, hasty_readout(env, witness, seed))] += 1
        elif (outcome := play(env, pair(name, WEAK_AGENTS[name])[1], seed).outcome).verdict != "no_claim":
            counts["weak", *grade(env, witness, Claim(outcome.controls))] += 1
    for true in (True, False):
        shares = {
            source: (counts[source, true, True], counts[source, true, False])
            for source in ("staged", "spoiled", "weak")
        }
        passed, failed = np.sum(list(shares.values()), axis=0)
        parts = ", ".join(f"{source} {yes}/{yes + no}" for source, (yes, no) in shares.items())
        kind = "true" if true else "false"
        print(f"{name} at {difficulty}: passes {passed} of {passed + failed} {kind} claims ({parts})", flush=True)


@contextmanager
def virtual_rack(seed):
    """Open the example's rack with another chip. Yield the device, and the simulator inside it."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(EXAMPLE / "device.toml", folder)
        station = (EXAMPLE / "station.yaml").read_text(encoding="utf-8").replace("seed: 0", f"seed: {seed}")
        Path(folder, "station.yaml").write_text(station, encoding="utf-8")
        with open_device(Path(folder, "device.toml")) as device:
            yield device, Instrument.find_instrument("rack")._simulator


def chains(seeds):
    counts = Counter()
    for seed in seeds:
        with virtual_rack(seed) as (device, simulator):
            start = {}
            for name in ("DonorTuneUp", "DonorBalance", "SpinReadout"):
                witness = Witness(simulator)
                env, agent = pair(name, "staged", device=device, recorder=witness, **start)
                outcome = play(env, agent, seed).outcome
                claim = Claim(outcome.controls, outcome.values)
                counts[name, "runs"] += 1
                counts[name, "confirmed"] += outcome.verdict == "success"
                counts[name, "true"] += witness.truth is not None and env.task.judge.met(
                    witness.truth, env.briefing, claim
                )
                if outcome.verdict != "success":
                    print(f"  seed {seed}, {name}: {outcome.reason or outcome.verdict}")
                    if not start:
                        break
                start = start or {"start": outcome.controls}
    for name in ("DonorTuneUp", "DonorBalance", "SpinReadout"):
        runs, confirmed, true = (counts[name, kind] for kind in ("runs", "confirmed", "true"))
        print(f"{name} on the rack: of {runs} runs, {confirmed} are confirmed and {true} are true")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["confirmation", "chain"])
    parser.add_argument("--env", action="append", help="for the confirmation; by default DonorBalance and SpinReadout")
    parser.add_argument("--difficulty", action="append", help="for the confirmation; by default lab and wild")
    parser.add_argument("--seeds", default="0:100")
    options = parser.parse_args()
    seeds = range(*map(int, options.seeds.split(":")))
    if options.part == "chain":
        chains(seeds)
        return
    for name in options.env or ("DonorBalance", "SpinReadout"):
        for difficulty in options.difficulty or ("lab", "wild"):
            confirmations(name, difficulty, seeds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
