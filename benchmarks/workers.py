"""Time one benchmark with one worker and with two, start-up included, and compare their episodes. Needs idle cores.

Two cores that share a cache, or one physical core, do less than twice the work of one. So two bare processes first
play a short slice of the same episodes, which shows the most that this machine allows.
"""

import argparse
import contextlib
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import spingym
from spingym.experiments import pair, play
from spingym.experiments._engine._worker import WORKER_VARIABLES

ENV = "DonorBalance"
AGENTS = ["staged", "bayes", "hill", "random"]


def play_bare(seeds):
    """Be a bare process: get ready, wait for the word, and print the seconds that the seeds take."""
    for agent in AGENTS:
        play(*pair(ENV, agent), 0)
    input("ready\n")
    started = time.perf_counter()
    for seed in range(seeds):
        for agent in AGENTS:
            play(*pair(ENV, agent), seed)
    print(time.perf_counter() - started)


def bare_speed(processes, seeds):
    """Return the seeds a second that so many bare processes play together, once they have started."""
    command = [sys.executable, __file__, "--be-bare", f"--slice={seeds}"]
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": os.environ | WORKER_VARIABLES}
    with contextlib.ExitStack() as stack:
        children = [stack.enter_context(subprocess.Popen(command, **options)) for _ in range(processes)]
        for child in children:
            child.stdout.readline()
        for child in children:
            print(file=child.stdin, flush=True)
        return sum(seeds / float(child.stdout.readline()) for child in children)


def timed(folder, seeds, workers):
    started = time.perf_counter()
    spingym.bench(envs=ENV, agents=AGENTS, seeds=seeds, workers=workers, out=folder, progress=False)
    seconds = time.perf_counter() - started
    with (folder / "episodes.csv").open(encoding="utf-8", newline="") as file:
        return seconds, [row | {"compute_seconds": None} for row in csv.DictReader(file)]


def compare(seeds, minutes, bare_seeds):
    single = bare_speed(1, bare_seeds)
    ceiling = bare_speed(2, bare_seeds) / single
    print(f"Two bare processes are {ceiling:.2f} times as fast as one, with no start-up", flush=True)
    seeds = seeds or max(round(60 * minutes * single), 1)
    with tempfile.TemporaryDirectory() as temporary:
        # Imports what a benchmark needs, which would otherwise cost the first run alone.
        timed(Path(temporary, "warm"), 1, 1)
        (one, alone), (two, together) = (timed(Path(temporary, str(workers)), seeds, workers) for workers in (1, 2))
    print(f"{len(alone):,} episodes: {one:.1f} s with one worker, {two:.1f} s with two, {one / two:.2f} times as fast")
    print(f"That is {one / two / ceiling:.0%} of what the bare processes reach")
    print("The results are", "identical." if alone == together else "NOT identical.")
    raise SystemExit(alone != together)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5.0, help="of work for one worker")
    parser.add_argument("--seeds", help="START:STOP, in place of --minutes")
    parser.add_argument("--slice", type=int, default=60, help="the seeds that each bare process plays")
    parser.add_argument("--be-bare", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.be_bare:
        play_bare(arguments.slice)
    else:
        compare(arguments.seeds, arguments.minutes, arguments.slice)
