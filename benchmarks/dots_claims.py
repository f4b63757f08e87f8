"""Play `staged` on a dot id, and hold the confirmation that hardware would get to the simulator's truth.

Each true claim is confirmed by measurement as it stands, and again spoilt: a cell or a line off, or with one term of
the cross-talk wrong by 0.035 to 0.08. With --no-fast-lines the rack has DC sources alone, and readings are counted.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

from spingym.devices import run_plan
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.envs import Claim
from spingym.experiments import pair, play


class SlowRack(DotArraySimulator):
    """A double dot with up to about four carriers on each dot, behind a rack with no fast lines."""

    def __init__(self, rng, difficulty):
        super().__init__(rng, difficulty)
        controls = tuple(replace(control, fast=None) for control in self.description.controls)
        self.description = replace(self.description, controls=controls, fast_integration=None)
        self.place(self.truth.centre(rng.uniform(0, 4.5, 2), self.position()))
        self.readings = 0

    def acquire(self, request, route):
        self.readings += route.size
        return super().acquire(request, route)


def spoil(name, claim, device, rng):
    """Return a claim that is just wrong."""
    way = rng.choice([-1, 1])
    if name.startswith("VirtualGates"):
        term = rng.choice(list(claim.values))
        return Claim(claim.controls, {**claim.values, term: claim.values[term] + way * rng.uniform(0.035, 0.08)})
    truth = device.truth
    controls = device.description.vector(claim.controls)
    state = truth.occupations(np.zeros(1))[0] if name.startswith("DriftLock") else truth.occupation(controls)
    state[rng.integers(len(state))] += way * rng.choice([1, 0.65])
    return Claim(device.description.named(truth.centre(state, controls)), claim.values)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env", help="such as ChargeState:difficulty=wild")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--no-fast-lines", action="store_true")
    options = parser.parse_args()
    env, agent = pair(options.env, "staged", **({"device": SlowRack} if options.no_fast_lines else {}))
    counts = Counter()
    readings = []
    for seed in range(options.count):
        outcome = play(env, agent, seed).outcome
        counts[outcome.verdict] += 1
        if outcome.verdict == "success":
            device = env._device
            claim = Claim(outcome.controls, outcome.values)
            spent = getattr(device, "readings", 0)
            counts["true and confirmed"] += run_plan(env.task.confirm(env.briefing, claim), device)
            readings.append((spent, getattr(device, "readings", 0)))
            spoilt = spoil(options.env, claim, device, np.random.default_rng(seed))
            if options.env.startswith("DriftLock") or not env.task.judge.met(device.truth, env.briefing, spoilt):
                counts["spoilt"] += 1
                counts["spoilt and confirmed"] += run_plan(env.task.confirm(env.briefing, spoilt), device)
    print(options.env, dict(counts))
    if options.no_fast_lines:
        for label, each in zip(("to the claim", "with the confirmation"), np.transpose(readings), strict=True):
            print(
                f"Readings {label}: median {np.median(each):.0f}, most {each.max()}, over 3,000 in {sum(each > 3000)}"
            )
