"""Hold the confirmation that hardware would get to the simulator's truth, on the transport and qubit ids.

True claims are those of `staged`. False ones are the same claims spoilt, and those of a weak agent. The confirmation
sees a copy of the chip with its truth hidden. Run it as `python benchmarks/transport_claims.py BarrierSplit`.
"""

import argparse
import copy
from collections import Counter
from collections.abc import Iterator

import numpy as np

from spingym.agents import PlanAgent
from spingym.agents.qubit import FastQubitTuneUp
from spingym.devices import Guard, Move, run_plan
from spingym.devices.simulators import hide_truth
from spingym.envs import Claim, Recorder, task_class
from spingym.experiments import pair, play
from spingym.procedures.qubit.lock_in import lock_in_line
from spingym.procedures.qubit.rabi import measure_rabi
from spingym.procedures.transport.layout import BARRIERS


class BestOfFive(PlanAgent):
    """Probes five random points of a search, and claims the best with no test."""

    def plan(self, briefing, rng):
        goal = task_class(briefing.task)().goal(briefing)
        points = [goal.point(rng.uniform(-1, 1, len(goal.box))) for _ in range(5)]
        scores = []
        for point in points:
            scores.append((yield from goal.probe(point)).score)
        return goal.claim(points[int(np.argmin(scores))])


class HastyTuneUp(FastQubitTuneUp):
    """Claims the highest reading of one coarse field sweep, and the first oscillation that it sees there."""

    def tree(self):
        def first_peak(briefing, spot, rng):
            at = {**spot.controls, "frequency": 2.8e9, "burst": 5e-9}
            sweep = yield lock_in_line(briefing.description, at, "field", (0.05, 0.4), 60, 1.0)
            at["field"] = float(sweep.x.values[sweep.values.argmax()])
            rabi = yield from measure_rabi(briefing.description, at, 1.0)
            return [spot.updated(at, rabi_frequency=rabi or 1e8)]

        return super().tree().replacing("resonance", first_peak)


# The environment and the weak agent for each id. With a lax pass mark, `hill` claims right at the edge of success.
WEAK = {
    "TriangleShape": ("TriangleShape:good_below=12", "hill"),
    "BarrierSplit": ("BarrierSplit", BestOfFive),
    "Resonance": ("Resonance", BestOfFive),
    "Resonance-v1": ("Resonance-v1", BestOfFive),
    "QubitTuneUp": ("QubitTuneUp", HastyTuneUp),
}
# So many spoilt claims are drawn, until the judge fails one.
TRIES = 20


class Keeper(Recorder):
    """Keeps the episode's device."""

    def attach(self, device):
        self.device = device
        return device


def with_barriers_moved(name, env, claim, device, rng) -> Claim:
    """Return the claim with one barrier moved, and the plungers on the same pair."""
    truth = device.truth
    at = env.description.vector(claim.controls)
    moved = at.copy()
    gate = rng.integers(3)
    if name == "TriangleShape":
        # By 1 to 2 e-folds of its rate. The judge allows 1.04 from the middle of the targets.
        moved[gate] += rng.choice([-1, 1]) * rng.uniform(1, 2) / truth.model.gating[gate, gate]
    else:
        moved[gate] = rng.uniform(*env.task.goal(env.briefing).box[BARRIERS[gate]])
    return Claim(env.description.named(truth.model.on_pair(moved, truth.pair(at), 1 / 3)))


def with_drive_spoilt(name, env, claim, device, rng) -> Claim:
    """Return the claim off its line, off its spot, or with a wrong burst or Rabi frequency."""
    at = dict(claim.controls)
    rabi = claim.values["rabi_frequency"]
    way = rng.choice([-1, 1])
    kind = rng.integers(3)
    if kind == 0:
        at["field"] *= 1 + way * rng.uniform(1, 3) * rabi / at["frequency"]
    elif kind == 1:
        at[rng.choice(["LP", "RP"])] += way * rng.uniform(0.002, 0.008)
    elif name == "QubitTuneUp":
        rabi *= rng.uniform(1.1, 1.5) ** way
    else:
        at["burst"] = env.description.clip("burst", at["burst"] * (1 + way * rng.uniform(0.5, 0.9)))
    return Claim(at, {"rabi_frequency": rabi})


def at_claim(device, claim):
    """Return a copy of the chip, moved to a claim."""
    twin = copy.deepcopy(device)
    Guard(twin).measure(Move(at=claim.controls))
    return twin


def claims(name: str, seeds: range, **options) -> Iterator[tuple]:
    """Yield each claim's source, whether it is true, the environment, the claim, and a chip that stands at it."""
    keeper = Keeper()
    spoil = with_barriers_moved if name in ("TriangleShape", "BarrierSplit") else with_drive_spoilt
    for source, players in (("staged", (name, "staged")), ("weak agent", WEAK[name])):
        played, agent = pair(*players, recorder=keeper, **options)
        # The request interface, inside the point interface, holds the briefing.
        env = getattr(played, "_requests", played)
        # The benchmark confirms each claim itself.
        env.rewards_claims = False
        for seed in seeds:
            outcome = play(played, agent, seed).outcome
            if outcome.verdict == "no_claim":
                continue
            claim = Claim(outcome.controls, outcome.values)
            true = outcome.verdict == "success"
            yield source, true, env, claim, at_claim(keeper.device, claim)
            rng = np.random.default_rng(seed)
            for _ in range(TRIES if true and source == "staged" else 0):
                spoilt = spoil(name, env, claim, keeper.device, rng)
                if any(env.description.clip(control, value) != value for control, value in spoilt.controls.items()):
                    continue
                chip = at_claim(keeper.device, spoilt)
                if not env.task.judge.met(chip.truth, env.briefing, spoilt):
                    yield "spoilt", False, env, spoilt, chip
                    break


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env", choices=WEAK)
    parser.add_argument("--difficulty", default="wild")
    parser.add_argument("--count", type=int, default=100, help="the number of seeds, from 0")
    arguments = parser.parse_args()
    made = Counter()
    passed = Counter()
    seconds = []
    for source, true, env, claim, chip in claims(
        arguments.env, range(arguments.count), difficulty=arguments.difficulty
    ):
        began = chip.clock.now()
        made[true, source] += 1
        passed[true, source] += run_plan(env.task.confirm(env.briefing, claim), hide_truth(chip))
        seconds.append(chip.clock.now() - began)
    for true, source in sorted(made, reverse=True):
        print(f"{'True' if true else 'False'} claims, {source}: {passed[true, source]} of {made[true, source]} pass")
    print(f"A confirmation takes {np.median(seconds) / 60:.0f} minutes of lab time (median).")
