"""Play the array environments in one process, and print the figures of docs/arrays.md.

    python benchmarks/arrays.py ArrayTuneUp:dots=4 staged 100 TunnelCoupling bayes 20
    python benchmarks/arrays.py Retune staged 20

Each three arguments are an environment, an agent and a number of seeds. `Retune` tunes a double dot from 0 V, moves
each dot by half a cell and its coupling by 30%, and enters the tune-up again at the stage `dots`.
"""

import sys
import time

import numpy as np

from spingym.devices.simulators.array import ArraySimulator
from spingym.experiments import pair, play


def episode(name, agent, seed, **options):
    env, player = pair(name, agent, **options)
    # The reward of a claim costs a second, confirming tune-up of a copy, and is not reported here.
    env.rewards_claims = False
    return play(env, player, seed).outcome


def retune(agent, seed):
    rng = np.random.default_rng(seed)
    simulator = ArraySimulator(rng)
    first = episode("ArrayTuneUp", agent, seed, device=simulator)
    model = simulator.truth.model
    simulator.change_model(
        offsets=model.offsets + np.diag(model.energies.charging) / 2 * rng.choice((-1, 1), 2),
        energies=model.energies._replace(tunnel=model.energies.tunnel * (1 + 0.3 * rng.choice((-1, 1)))),
    )
    second = episode("ArrayTuneUp", agent, seed, device=simulator, from_stage="dots")
    print(f"  seed {seed}: {first.lab_seconds:.0f} s from 0 V, then {second.lab_seconds:.0f} s", flush=True)
    return second


def report(name, agent, seeds):
    began = time.process_time()
    outcomes = []
    for seed in range(seeds):
        outcomes.append(outcome := retune(agent, seed) if name == "Retune" else episode(name, agent, seed))
        if outcome.verdict != "success":
            print(f"  seed {seed}: {outcome.verdict}, tunable {outcome.tunable}. {outcome.reason}", flush=True)
    verdicts = [outcome.verdict for outcome in outcomes]
    successes = verdicts.count("success")
    print(
        f"{name} {agent}: {successes} successes and {verdicts.count('false_claim')} false claims in {seeds} seeds "
        f"({sum(outcome.tunable for outcome in outcomes)} tunable); "
        f"{sum(outcome.lab_seconds for outcome in outcomes) / max(successes, 1):.0f} s of lab time a success; "
        f"{np.mean([outcome.steps for outcome in outcomes]):.0f} steps and "
        f"{(time.process_time() - began) / seeds:.1f} s of CPU an episode",
        flush=True,
    )


if __name__ == "__main__":
    for name, agent, seeds in zip(*[iter(sys.argv[1:])] * 3, strict=True):
        report(name, agent, int(seeds))
