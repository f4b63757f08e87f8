"""Time one benchmark with one worker and with two, start-up included, and compare their episodes. Needs idle cores."""

import argparse
import csv
import tempfile
import time
from pathlib import Path

import spingym


def timed(folder, seeds, workers):
    started = time.perf_counter()
    agents = ["staged", "bayes", "hill", "random"]
    spingym.bench(envs="DonorBalance", agents=agents, seeds=seeds, workers=workers, out=folder, progress=False)
    seconds = time.perf_counter() - started
    with (folder / "episodes.csv").open(encoding="utf-8", newline="") as file:
        return seconds, [row | {"compute_seconds": None} for row in csv.DictReader(file)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", default="0:800")
    seeds = parser.parse_args().seeds
    with tempfile.TemporaryDirectory() as temporary:
        # Fills numba's cache, which would otherwise cost the first run alone.
        timed(Path(temporary, "warm"), "0:1", 1)
        (one, alone), (two, together) = (timed(Path(temporary, str(workers)), seeds, workers) for workers in (1, 2))
    print(f"{len(alone):,} episodes: {one:.1f} s with one worker, {two:.1f} s with two, {one / two:.2f} times as fast")
    print("The results are", "identical." if alone == together else "NOT identical.")
    raise SystemExit(alone != together)
