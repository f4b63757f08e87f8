"""Measure the transport family: `score`, `shape`, `split`, `measured` (needs --data) or `speed`."""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage, stats
from threadpoolctl import threadpool_limits

import spingym
from spingym import scans
from spingym.analysis.transport import find_triangles
from spingym.devices import Guard, Map, Sweep
from spingym.devices.simulators import Imperfection
from spingym.envs import Claim, Recorder
from spingym.experiments import pair, play


class Chip(Recorder):
    """Keeps the simulator of the latest episode, for its truth."""

    def attach(self, device):
        self.device = device
        return device


class NoPairCurrent(Imperfection):
    """The lab does not know the current of a good pair."""

    largest = 1.0

    def apply(self, simulator, rng):
        scales = {name: value for name, value in simulator.description.scales.items() if name != "pair_current"}
        simulator.description = replace(simulator.description, scales=scales)


def vaes():
    """Yield each shipped VAE's name and the options that choose it. The last scales as the paper did."""
    yield "supervised", {}
    yield "published", {"vae": "published"}
    yield "published, with no pair_current", {"vae": "published", "imperfections": NoPairCurrent}


def score(arguments):
    """The VAE score of each start and of a point near it, against the true distance from the targets' rates."""
    for name, options in vaes():
        chip, scores, distances = Chip(), [], []
        env, rng = spingym.make("TriangleShape", recorder=chip, **options), np.random.default_rng(0)
        for seed in range(arguments.seeds):
            briefing = env.reset(seed=seed)[1]["briefing"]
            for action in (np.zeros(3), rng.uniform(-0.5, 0.5, 3)):
                observation, _, ended, cut_off, _ = env.step(action)
                scores.append(observation["score"][0])
                here = Claim(env.description.named(chip.device.position()))
                distances.append(env.task.judge.distance(chip.device.truth, briefing, here))
                if ended or cut_off:
                    break
        correlation = stats.spearmanr(scores, distances)[0]
        print(f"{name}: rank correlation {correlation:.3f} over {len(scores)} simulated GaAs pairs", flush=True)


def summary(name, agent, outcomes):
    verdicts = np.array([outcome.verdict for outcome in outcomes])
    seconds = sum(outcome.lab_seconds for outcome in outcomes) / max((verdicts == "success").sum(), 1)
    return (
        f"{name} {agent} (simulated): success {np.mean(verdicts == 'success'):.1%}, "
        f"false claims {np.mean(verdicts == 'false_claim'):.1%}, {seconds:.0f} s of lab time a success"
    )


def report(name, agent, seeds):
    players = pair(name, agent)
    print(summary(name, agent, [play(*players, seed).outcome for seed in range(seeds)]), flush=True)


def shape(arguments):
    """The paper's algorithm, and how often its best point is truly better than its start; then ours."""
    for name, options in vaes():
        chip, outcomes, improved, met = Chip(), [], [], []
        env, agent = pair("TriangleShape", "hill", recorder=chip, **options)
        judge = env.task.judge
        for seed in range(arguments.seeds):
            briefing = env.reset(seed=seed)[1]["briefing"]
            outcomes.append(play(env, agent, seed).outcome)
            start, best = Claim(briefing.start), Claim(outcomes[-1].controls)
            truth = chip.device.truth
            improved.append(judge.distance(truth, briefing, best) < judge.distance(truth, briefing, start) - 0.05)
            met.append(judge.met(truth, briefing, best))
        step = sum(outcome.lab_seconds for outcome in outcomes) / sum(outcome.steps for outcome in outcomes)
        print(
            f"{summary('TriangleShape', f'hill ({name})', outcomes)}; "
            f"true quality improved in {np.mean(improved):.1%}; "
            f"the best point meets the goal in {np.mean(met):.1%}; {step:.0f} s a step",
            flush=True,
        )
    report("TriangleShape", "staged", arguments.seeds)


def split(arguments):
    for agent in ("staged", "hill"):
        report("BarrierSplit", agent, arguments.seeds)


def measured(arguments):
    """Pair centres against the labels, and the score of single pairs after a Gaussian blur."""
    counts, worse, blurs = {}, [], (1, 2, 3, 5, 8)
    for entry in json.loads((arguments.data / "manifest.json").read_text(encoding="utf-8")):
        labels, name = entry.get("answers", {}).get("pair_centres"), Path(entry["file"]).name
        if not (labels and name.startswith(("gesi", "psb_wide", "finfet"))):
            continue
        scan = scans.load(arguments.data / entry["file"])
        found = find_triangles(scan)
        centres = np.reshape([each.centre for each in found.pairs], (-1, 1, 2))
        hits = (np.abs(centres - labels["value"]) <= labels["tolerance"]).all(axis=2).any(axis=0).sum()
        reported = len(centres) * labels["complete"]
        counts.setdefault(name.split("_")[0], []).append(
            (hits, len(labels["value"]), max(reported - hits, 0), reported)
        )
        if name.startswith("finfet"):
            blurred = (replace(scan, values=ndimage.gaussian_filter(scan.values, blur)) for blur in blurs)
            worse.append([find_triangles(each).vae_score > found.vae_score for each in blurred])
    for name, rows in {**counts, "all": np.concatenate(list(counts.values()))}.items():
        print("{}: {} of {} centres found; {} of {} pairs false".format(name, *np.sum(rows, axis=0)))
    for blur, share in zip(blurs, np.mean(worse, axis=0), strict=True):
        print(f"a blur of {blur} pixels worsens the score of {share:.0%} of {len(worse)} pairs")


def cpu_seconds(function, repeats):
    function()
    started = time.process_time()
    for _ in range(repeats):
        function()
    return (time.process_time() - started) / repeats


def speed(arguments):
    """A map of 100 x 100 against the draw of its noise, and the cost of a step and of a reset."""
    chip, rng = Chip(), np.random.default_rng(0)
    for name in ("TriangleShape", "BarrierSplit"):
        env, resets, steps = spingym.make(name, recorder=chip), [], []
        for seed in range(21):
            started = time.process_time()
            env.reset(seed=seed)
            resets.append(time.process_time() - started)
            for action in rng.uniform(-0.5, 0.5, (5, 3)):
                started = time.process_time()
                over = any(env.step(action)[2:4])
                steps.append(time.process_time() - started)
                if over:
                    break
        print(f"{name}: a step takes {np.median(steps) * 1e3:.1f} ms, and a reset {np.mean(resets[1:]) * 1e3:.0f} ms")
    guard, request = Guard(chip.device), Map(Sweep("LP", -0.1, 0.1, 100), Sweep("RP", -0.1, 0.1, 100))
    ratio = cpu_seconds(lambda: guard.measure(request), 200) / cpu_seconds(lambda: rng.standard_normal(10_000), 2000)
    print(f"a 100 x 100 map, through the guard, takes {ratio:.1f} times as long as the draw of its noise")


def main():
    parts = {part.__name__: part for part in (score, shape, split, measured, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the folder of measured scans")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
