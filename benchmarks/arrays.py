"""Play the array environments in one process, and print the figures of docs/arrays.md.

    python benchmarks/arrays.py ArrayTuneUp:dots=4 staged 100 TunnelCoupling bayes 20
    python benchmarks/arrays.py retune:ArrayTuneUp staged 20 confirm:ArrayTuneUp:dots=4 staged 10

Each three arguments are an environment, an agent, and a number of seeds or a range such as 100:120.

`retune:` tunes a chip from 0 V, moves each dot by half a cell and each coupling by 30%, and starts again from that
outcome. `confirm:` also tests each claim with the truth hidden, as on hardware.
"""

import sys
import time

import numpy as np

from spingym.devices import run_plan
from spingym.devices.simulators import hide_truth
from spingym.envs import Claim
from spingym.envs.building import read_environment
from spingym.experiments import pair, play


def episode(name, agent, seed, **options):
    env, player = pair(name, agent, **options)
    # The reward of a claim costs a second, confirming tune-up of a copy, and is not reported here.
    env.rewards_claims = False
    return env, play(env, player, seed).outcome


def on_own_chip(name, agent, seed):
    """Return a chip that stays in our hands, and an episode on it."""
    task, options = read_environment(name)
    chip = task.scene(np.random.default_rng(seed), options.get("difficulty", "lab"))[0]
    return chip, *episode(task, agent, seed, device=chip)


def retune(name, agent, seed, notes):
    chip, env, first = on_own_chip(name, agent, seed)
    if first.verdict != "success":
        print(f"  seed {seed}: the first tune-up gave {first.verdict}, so there is nothing to retune", flush=True)
        return None
    model = chip.truth.model
    signs = np.random.default_rng([seed, 1]).choice((-1, 1), (2, model.dots))
    chip.change_model(
        offsets=model.offsets + np.diag(model.energies.charging) / 2 * signs[0],
        energies=model.energies._replace(tunnel=model.energies.tunnel * (1 + 0.3 * signs[1, 1:])),
    )
    second = episode(env.task, agent, seed, device=chip, start="present", earlier=first.values)[1]
    notes.append((first.lab_seconds, second.lab_seconds))
    return second


def confirm(name, agent, seed, notes):
    chip, env, outcome = on_own_chip(name, agent, seed)
    if outcome.verdict != "no_claim":
        confirmed = run_plan(env.task.confirm(env.briefing, Claim(outcome.controls, outcome.values)), hide_truth(chip))
        notes.append(confirmed == (outcome.verdict == "success"))
    return outcome


def report(text, agent, seeds):
    began = time.process_time()
    kind, _, name = text.partition(":")
    special = {"retune": retune, "confirm": confirm}.get(kind)
    outcomes = []
    notes = []
    for seed in seeds:
        if outcome := special(name, agent, seed, notes) if special else episode(text, agent, seed)[1]:
            outcomes.append(outcome)
            if outcome.verdict != "success":
                print(f"  seed {seed}: {outcome.verdict}, tunable {outcome.tunable}. {outcome.reason}", flush=True)
    verdicts = [outcome.verdict for outcome in outcomes]
    successes = verdicts.count("success")
    print(
        f"{text} {agent}: {successes} successes and {verdicts.count('false_claim')} false claims in {len(outcomes)} "
        f"({sum(outcome.tunable for outcome in outcomes)} tunable); "
        f"{sum(outcome.lab_seconds for outcome in outcomes) / max(successes, 1):.1f} s of lab time a success; "
        f"{np.mean([outcome.steps for outcome in outcomes]):.0f} steps and "
        f"{(time.process_time() - began) / len(seeds):.1f} s of CPU a seed",
        flush=True,
    )
    if kind == "retune":
        first, second = np.sum(notes, axis=0)
        print(f"  retuning took {second / first:.2f} of the first tune-ups' time")
    if kind == "confirm":
        print(f"  the confirmation agreed with the truth on {sum(notes)} of {len(notes)} claims")


if __name__ == "__main__":
    for text, agent, seeds in zip(*[iter(sys.argv[1:])] * 3, strict=True):
        report(text, agent, range(*map(int, seeds.split(":"))))
