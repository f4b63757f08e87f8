"""Set the published donor recipe, on the simulator, beside the figures of Severin et al. (2025)."""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from spingym.devices import Found
from spingym.envs import Recorder
from spingym.experiments import pair, play


class TransitionCounter(Recorder):
    def __init__(self):
        self.counts = []

    def record(self, event):
        if isinstance(event, Found) and event.label == "transition":
            self.counts.append(len(event.x))


def median_seconds(outcomes, *stages):
    return np.median([sum(outcome.stage_seconds.get(stage, 0) for stage in stages) for outcome in outcomes])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    seeds = range(parser.parse_args().seeds)
    for search in ("bayes", "random"):
        counter = TransitionCounter()
        env, agent = pair("DonorTuneUp", f"staged:recipe=published,visit=all,search={search}", recorder=counter)
        outcomes = [play(env, agent, seed).outcome for seed in seeds]
        claims = sum(len(outcome.alternatives) + (outcome.verdict != "no_claim") for outcome in outcomes)
        print(
            f"{search} (simulated): {np.mean(counter.counts):.1f} transitions a diagram, "
            f"a claim at {claims / sum(counter.counts):.0%} of them; median seconds: "
            f"coarse {median_seconds(outcomes, 'turn-on', 'pinch-off', 'diagram'):.0f}, "
            f"handshake {median_seconds(outcomes, 'handshake'):.0f}, fine {median_seconds(outcomes, 'fine'):.0f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
