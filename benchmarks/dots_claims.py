"""Play an agent on a dot id, and hold the confirmation that hardware would get to the simulator's truth.

Every claim is confirmed by measurement as it stands. A true one is confirmed again spoilt: a cell or a line off, or
with one term of the cross-talk wrong by 0.035 to 0.08. The agent is `staged`, or with --weak a hasty one that makes
false claims of its own. With --no-fast-lines the rack has DC sources alone, and readings are counted.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

from spingym.agents.dots import FastChargeState, FastDriftLock, FastVirtualGates
from spingym.devices import NotTunable, run_plan
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.envs import Claim
from spingym.envs.dots.goals import surveyed
from spingym.experiments import pair, play
from spingym.procedures.dots.counting import find_corners
from spingym.procedures.dots.cross_talk import PairViews
from spingym.procedures.dots.lock import Lock
from spingym.procedures.dots.scanner import Scanner


class FirstCorner(FastChargeState):
    """Takes the corner of the quick maps for the true one, and claims one carrier a dot from there, unseen."""

    def procedure(self, briefing):
        scanner = Scanner(surveyed(briefing), briefing.start)
        fit = yield from find_corners(scanner, scanner.layout.position(briefing.start))
        return Claim(scanner.sensor.controls(fit.centre(np.ones(scanner.layout.dots))))


class OneMap(FastVirtualGates):
    """Claims the terms of one quick map of a double dot, whatever the size of its cells."""

    def procedure(self, briefing):
        scanner = Scanner(briefing.description, briefing.start)
        terms = yield from PairViews(scanner, scanner.layout.position(briefing.start)).measure(0, (0.0, 0.0))
        if terms is None:
            raise NotTunable("The map shows no honeycomb.")
        return Claim(briefing.start, dict(zip(("P1_P2", "P2_P1"), terms, strict=True)))


class FewLooks(FastDriftLock):
    """Looks at the cell only ten times, on maps, and always says that it held."""

    def procedure(self, briefing):
        lock = Lock(surveyed(briefing), briefing.start)
        yield from lock.look()
        for _ in range(10):
            yield from lock.hold(np.zeros_like(lock.offsets), briefing.hints["horizon"] / 10)
            yield from lock.look()
            yield from lock.hold(-lock.offsets, briefing.description.integration)
        return Claim(lock.controls, {"held_seconds": briefing.hints["horizon"]})


WEAK = {"ChargeState": FirstCorner, "VirtualGates": OneMap, "DriftLock": FewLooks}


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
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--weak", action="store_true")
    parser.add_argument("--no-fast-lines", action="store_true")
    options = parser.parse_args()
    agent = WEAK[options.env.partition(":")[0]]() if options.weak else "staged"
    env, agent = pair(options.env, agent, **({"device": SlowRack} if options.no_fast_lines else {}))
    made = Counter()
    confirmed = Counter()
    readings = []
    for seed in range(options.first, options.first + options.count):
        outcome = play(env, agent, seed).outcome
        made[outcome.verdict] += 1
        if outcome.verdict == "no_claim":
            continue
        device = env._device
        claim = Claim(outcome.controls, outcome.values)
        spent = getattr(device, "readings", 0)
        confirmed[outcome.verdict] += run_plan(env._session.confirmation(claim, env.briefing), device)
        readings.append((spent, getattr(device, "readings", 0)))
        if outcome.verdict == "success" and not options.weak:
            spoilt = spoil(options.env, claim, device, np.random.default_rng(seed))
            if options.env.startswith("DriftLock") or not env.task.judge.met(device.truth, env.briefing, spoilt):
                made["spoilt"] += 1
                confirmed["spoilt"] += run_plan(env._session.confirmation(spoilt, env.briefing), device)
    for kind, count in sorted(made.items()):
        print(f"{options.env}: {count} {kind}" + (f", of which {confirmed[kind]} confirmed" * (kind != "no_claim")))
    if options.no_fast_lines:
        for label, each in zip(("to the claim", "with the confirmation"), np.transpose(readings), strict=True):
            print(
                f"Readings {label}: median {np.median(each):.0f}, most {each.max()}, over 3,000 in {sum(each > 3000)}"
            )
