"""Time each readout classifier against the published network in torch, and classify a million shots from a file."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import spingym
from spingym.analysis.readout import BayesFilter, NetworkClassifier, RobustFilter, Threshold, calibrate, find_readout
from spingym.devices.simulators.readout import draw_blips, white_sigma
from spingym.experiments.training.readout._layers import build_network

SAMPLES, DWELL, COUNT, MILLION = 495, 495 / 8, 2000, 1_000_000


def microseconds(work):
    """Return the least CPU time a shot, of three runs after a first."""
    times = []
    for _ in range(4):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return 1e6 * min(times[1:]) / COUNT


def published(shots):
    """Return the time of the paper's layers, at the batch size that suits them best."""
    network = build_network("paper", channels=1).to(memory_format=torch.channels_last).eval()
    images = torch.from_numpy(shots.astype(np.float32))[:, None, None]
    with torch.inference_mode():
        return min(microseconds(lambda size=size: [network(part) for part in images.split(size)]) for size in (32, 256))


def a_million(shots):
    with tempfile.TemporaryDirectory() as folder:
        mapped = np.lib.format.open_memmap(Path(folder) / "shots.npy", "w+", np.int8, (MILLION, SAMPLES))
        mapped.reshape(-1, *shots.shape)[:] = np.rint(20 * shots)
        tracemalloc.start()
        started = time.process_time()
        fraction = find_readout(mapped).spin_up_fraction
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        del mapped
    print(f"A million shots: {time.process_time() - started:.0f} s and {peak / 1e6:.0f} MB; {fraction:.3f} are spin up")


def a_step(rng):
    env, steps, started = spingym.make("SpinReadout"), 0, time.process_time()
    for seed in range(20):
        env.reset(seed=seed)
        over = False
        while not over:
            over, steps = any(env.step(rng.uniform(-1, 1, 2).astype(np.float32))[2:4]), steps + 1
    print(f"A SpinReadout step, with resets and confirmations: {1e3 * (time.process_time() - started) / steps:.1f} ms")


def main():
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    up = rng.random(COUNT) < 0.5
    shots = draw_blips(rng, up, SAMPLES, DWELL, DWELL) + rng.normal(0, white_sigma(100, DWELL), (COUNT, SAMPLES))
    known, peer = calibrate(shots), published(shots)
    print(f"{'published layers in torch':26}{peer:6.1f} µs a shot")
    for one in (BayesFilter(known), Threshold.best(shots, up), NetworkClassifier(known), RobustFilter(known)):
        batch = microseconds(lambda one=one: one.classify(shots))
        alone = microseconds(lambda one=one: [one.classify(shot) for shot in shots])
        print(f"{type(one).__name__:26}{batch:6.1f} µs a shot, {peer / batch:.1f} times as fast; {alone:.0f} µs alone")
    a_step(rng)
    a_million(shots)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
