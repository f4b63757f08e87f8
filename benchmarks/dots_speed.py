"""Time the dot-array simulator against QArray, TRACS against its `paper` preset, and a step of each environment."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import milliseconds

import spingym
from spingym.devices import Guard, Map, Sweep
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.experiments.training.dots._exporting import export_tracs
from spingym.experiments.training.dots._network import Tracs
from spingym.experiments.training.dots._presets import PRESETS
from spingym.learned.dots.tracs import run_tracs


def diagrams(dots):
    os.environ["RAYON_NUM_THREADS"] = "1"
    import qarray

    distance = np.abs(np.arange(dots) - np.arange(dots)[:, np.newaxis])
    array = qarray.ChargeSensedDotArray(
        Cdd=0.15 * (distance == 1),
        Cgd=np.column_stack((0.2**distance, np.full(dots, 0.02))),
        Cds=[0.02 / (1 + np.arange(dots))],
        Cgs=[[0.05] * dots + [1]],
        coulomb_peak_width=0.1,
        T=100.0,
        noise_model=qarray.WhiteNoise(1e-2) + qarray.TelegraphNoise(p01=1e-3, p10=1e-2, amplitude=1e-2),
        latching_model=qarray.LatchingModel(dots, p_leads=0.5, p_inter=0.9),
    )
    device = DotArraySimulator(0, model=array)
    guard, at = Guard(device), {f"P{dot + 1}": -1.0 for dot in range(dots)}
    request = Map(Sweep("P1", -3.5, 0.5, 128), Sweep("P2", -3.5, 0.5, 128), fast=True, at=at)
    route = guard.route(request)
    voltages = route.voltages.reshape(128, 128, -1)
    theirs = milliseconds(lambda: array.charge_sensor_open(voltages), 3)
    ours, guarded = (
        milliseconds(f, 30) for f in (lambda: device.acquire(request, route), lambda: guard.measure(request))
    )
    print(
        f"{dots} dots, 128 x 128: {ours:.1f} ms, {theirs / ours:.0f} times faster than QArray's {theirs:.0f} ms; "
        f"with the guard {guarded:.1f} ms, {theirs / guarded:.0f} times"
    )


def inference():
    values = np.random.default_rng(0).normal(size=(128, 128))
    with tempfile.TemporaryDirectory() as folder:
        export_tracs(Tracs(PRESETS["paper"]), weights := Path(folder) / "paper.onnx")
        paper, ours = milliseconds(lambda: run_tracs(values, weights), 5), milliseconds(lambda: run_tracs(values), 50)
    print(f"TRACS: {ours:.1f} ms, {paper / ours:.0f} times faster than the paper preset's {paper:.0f} ms")


def steps(name):
    env, rng, times = spingym.make(name), np.random.default_rng(0), []
    for seed in range(4):
        env.reset(seed=seed)
        over = False
        while not over:
            action, started = rng.uniform(-1, 1, 2), time.process_time()
            over = any(env.step(action)[2:4])
            times += [time.process_time() - started] * (seed > 0)
    print(f"{name}: {1e3 * np.mean(times):.1f} ms a random step")


if __name__ == "__main__":
    diagrams(2)
    diagrams(4)
    inference()
    for each in ("VirtualGates", "ChargeState", "DriftLock"):
        steps(each)
