"""Set the published donor recipe, on the simulator, beside the figures of Severin et al. (2025)."""

import argparse
from collections import deque

import numpy as np
from threadpoolctl import threadpool_limits

from spingym.analysis import find_telegraph
from spingym.devices import Found, Trace
from spingym.envs import Recorder
from spingym.experiments import pair, play
from spingym.procedures.donor.criteria import TRACE_SECONDS
from spingym.scans import Axis, Scan


class TransitionCounter(Recorder):
    def __init__(self):
        self.counts = []

    def record(self, event):
        if isinstance(event, Found) and event.label == "transition":
            self.counts.append(len(event.x))


def median_seconds(outcomes, *stages):
    return np.median([sum(outcome.stage_seconds.get(stage, 0) for stage in stages) for outcome in outcomes])


class LastTraces(Recorder):
    def __init__(self):
        self.traces = deque(maxlen=3)

    def record(self, event):
        if isinstance(getattr(event, "request", None), Trace):
            self.traces.appendleft(event)

    def nearest(self, controls):
        """Return the latest trace at a claim. One that is taken beside it, as a control, may come after."""
        return min(self.traces, key=lambda event: abs(event.request.at["DFL"] - controls["DFL"])).scan


def claims(agent, seeds):
    """Grade an agent's claims by the true imbalance, and as the paper did: does the last trace show switching?"""
    recorder = LastTraces()
    env, player = pair("DonorTuneUp", agent, recorder=recorder)
    outcomes = []
    switching = 0
    for seed in seeds:
        outcomes.append(play(env, player, seed).outcome)
        if outcomes[-1].verdict != "no_claim":
            # The paper's labellers looked at 30 ms.
            trace = recorder.nearest(outcomes[-1].controls)
            first = trace.x.values < TRACE_SECONDS
            switching += find_telegraph(Scan(trace.values[first], (Axis("time", trace.x.values[first], "s"),))).found
    claimed = sum(outcome.verdict != "no_claim" for outcome in outcomes)
    right = sum(outcome.verdict == "success" for outcome in outcomes)
    seconds = sum(outcome.lab_seconds for outcome in outcomes) / max(right, 1)
    print(
        f"{agent} (simulated): {claimed} claims in {len(outcomes)} runs; {switching} show a telegraph signal, "
        f"{right} are truly balanced; {seconds:.0f} s a success",
        flush=True,
    )


def stages(seeds):
    """Visit every transition, as the paper did, and time the stages."""
    for search in ("bayes", "random"):
        counter = TransitionCounter()
        env, agent = pair("DonorTuneUp", f"staged:recipe=published,visit=all,search={search}", recorder=counter)
        outcomes = [play(env, agent, seed).outcome for seed in seeds]
        claimed = sum(len(outcome.alternatives) + (outcome.verdict != "no_claim") for outcome in outcomes)
        print(
            f"{search} (simulated): {np.mean(counter.counts):.1f} transitions a diagram, "
            f"a claim at {claimed / sum(counter.counts):.0%} of them; median seconds: "
            f"coarse {median_seconds(outcomes, 'turn-on', 'pinch-off', 'diagram'):.0f}, "
            f"handshake {median_seconds(outcomes, 'handshake'):.0f}, fine {median_seconds(outcomes, 'fine'):.0f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", choices=["claims", "stages"])
    options = parser.parse_args()
    seeds = range(options.seeds)
    if options.only != "stages":
        for agent in ("staged:recipe=published", "staged:recipe=published,confirm=true", "staged"):
            claims(agent, seeds)
    if options.only != "claims":
        stages(seeds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
