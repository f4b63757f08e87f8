"""Redraw the comparisons of Struck et al. (2021) from simulated shots, and print the figures behind them."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

from spingym.analysis.readout import (
    BayesFilter,
    Calibration,
    Classifier,
    NetworkClassifier,
    RobustFilter,
    Threshold,
    calibrate,
    find_readout,
)
from spingym.devices.simulators.readout import ElzermanCycle, SensorNoise, draw_blips, white_sigma
from spingym.experiments.training.readout import train_readout

# The paper's shots: 495 samples over 8 ms, and both dwell times 1 ms. Times are in samples here.
SAMPLES, DWELL, SAMPLE_TIME = 495, 495 / 8, 8e-3 / 495
RS = (1, 3, 10, 30, 100, 200, 400)
OFFSETS = (-1.0, -0.75, -0.5, -0.25, 0.0, 0.25, 0.5, 0.75, 1.0)
RATIOS = (0.1, 0.3, 1.0, 3.0, 10.0)
# It is strong enough to give the white-noise filter about the error that it has in the paper.
COLOURED = SensorNoise(r=400, pink=0.12, hum=0.3, fluctuator=0.65)
WANDER = SensorNoise(r=200, pink=0.15, hum=0.5, jumps=0.5)
BURSTS, SHOTS_A_BURST = np.linspace(0, 3, 40), 500
TRAINING_SEED = 10_000


class FromMedian(Classifier):
    """The paper's way with a wandering baseline: each shot's median is taken for the occupied level."""

    def __init__(self, inner):
        self.inner = inner

    def log_odds(self, rows):
        return self.inner.log_odds(rows - np.median(rows, axis=1, keepdims=True) - 1)


def truth(r):
    return Calibration(-1.0, 1.0, float(white_sigma(r, DWELL)), 1 / DWELL, 1 / DWELL)


def draw(rng, count, noise, out_time=DWELL):
    up = rng.random(count) < 0.5
    blips = draw_blips(rng, up, SAMPLES, out_time, DWELL)
    return blips + noise.draw(rng, count, SAMPLES, SAMPLE_TIME, DWELL * SAMPLE_TIME), up


def cycles(rng, count, spin_up=None):
    return ElzermanCycle().shots(count, rng, COLOURED, spin_up)[0].values[:, -SAMPLES:]


def errors(classifiers, shots, up):
    return {name: 100 * float(np.mean(one.classify(shots) != up)) for name, one in classifiers.items()}


def networks(folder):
    """Return the shipped network, and those trained on shots and on noise. A folder that holds one is not retrained."""
    rng = np.random.default_rng(TRAINING_SEED)
    shots = cycles(rng, 20_000)
    noise = COLOURED.draw(rng, 10_000, SAMPLES, SAMPLE_TIME, DWELL * SAMPLE_TIME)
    for name, material in (("D", {"shots": shots, "noise": noise}), ("C", {"shots": shots})):
        if not (folder / name).exists():
            print(train_readout(folder / name, **material), flush=True)
    weights = {"network B": None, "network C": folder / "C", "network D": folder / "D"}
    return {name: NetworkClassifier(truth(400), file) for name, file in weights.items()}


def in_white_noise(rng, count, nets):
    """Return the paper's figure 2: a table of errors for each panel."""
    fixed = {"filter": BayesFilter(truth(200)), **nets}
    default = {"robust": RobustFilter(calibrate(draw(rng, 2000, SensorNoise(r=200))[0]))}
    matched, mismatched = {}, {}
    for r in RS:
        shots, up = draw(rng, count, SensorNoise(r=r))
        mismatched[r] = errors(fixed | default, shots, up)
        own = {"filter": BayesFilter(truth(r)), "robust": RobustFilter(calibrate(shots))}
        own["threshold"] = Threshold.best(*draw(rng, 4000, SensorNoise(r=r)))
        matched[r] = mismatched[r] | errors(own, shots, up)
    shots, up = draw(rng, count // 2, SensorNoise(r=200))
    return {
        "r, known": matched,
        "r, taken for 200": mismatched,
        "offset (half-steps)": {offset: errors(fixed | default, shots + offset, up) for offset in OFFSETS},
        "rate out / rate in": {
            ratio: errors(fixed | default, *draw(rng, count // 2, SensorNoise(r=200), DWELL / ratio))
            for ratio in RATIOS
        },
    }


def in_wander(rng, count):
    shots, up = draw(rng, count, WANDER)
    default = 100 * float(np.mean(find_readout(shots).labels != up))
    return {"robust": default} | errors({"threshold": Threshold.best(shots, up)}, shots, up)


def for_coloured_noise(rng, nets):
    """Return every classifier at its best. The white-noise filter's baseline and noise are tuned on labelled shots."""
    shots, up = draw(rng, 4000, COLOURED)
    filters = [BayesFilter(replace(truth(400), noise=factor * truth(400).noise)) for factor in (1, 1.4, 2, 2.8, 4, 5.6)]
    tuned = min([*filters, *map(FromMedian, filters)], key=lambda one: np.mean(one.classify(shots) != up))
    plain = nets["network B"]
    network = min(plain, FromMedian(plain), key=lambda one: np.mean(one.classify(shots) != up))
    others = {"robust": RobustFilter(calibrate(shots)), "threshold": Threshold.best(shots, up)}
    return {"filter": tuned, **nets, "network B": network, **others}


def oscillation(time, visibility=1.0, decay=0.1, frequency=1.0, offset=0.5):
    return offset - visibility / 2 * np.exp(-decay * time) * np.cos(2 * np.pi * frequency * time)


def rabi(rng, classifiers):
    """Return each classifier's share of spin up after each burst, and the parameters of the paper's equation 3."""
    shares = {name: [] for name in classifiers}
    for burst in BURSTS:
        shots = cycles(rng, SHOTS_A_BURST, oscillation(burst))
        for name, one in classifiers.items():
            shares[name].append(one.classify(shots).mean())
    return {name: (share, *curve_fit(oscillation, BURSTS, share, (1, 0.1, 1, 0.5))) for name, share in shares.items()}


def picture(tables, coloured, fits):
    figure = Figure((13, 7.5), dpi=85, layout="constrained")
    figure.suptitle("Simulated shots")
    panels, colours = figure.subplots(2, 3).ravel(), {name: f"C{index}" for index, name in enumerate(coloured)}
    for axes, (label, table) in zip(panels, tables.items(), strict=False):
        for name in next(iter(table.values())):
            axes.plot(list(table), [row[name] for row in table.values()], ".-", color=colours[name], label=name)
        axes.set(xlabel=label, ylabel="error in white noise (%)", xscale="log" if min(table) > 0 else "linear")
        axes.set_yscale("log")
    panels[0].legend()
    panels[4].bar_label(panels[4].bar(list(coloured), coloured.values(), color=list(colours.values())), fmt="%.1f")
    panels[4].set_ylabel("error in coloured noise (%)")
    panels[4].tick_params("x", labelrotation=30)
    times = np.linspace(0, BURSTS[-1], 300)
    for name, (shares, fit, _) in fits.items():
        panels[5].plot(BURSTS, shares, ".", color=colours[name], markersize=3)
        panels[5].plot(times, oscillation(times, *fit), color=colours[name], linewidth=1, label=f"{name} {fit[0]:.3f}")
    panels[5].set(xlabel="burst (Rabi periods)", ylabel="share of spin up", ylim=(0, 1.35))
    panels[5].legend(title="visibility", ncols=2, fontsize="small", loc="upper center")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the folder for networks C and D, the figure and its numbers")
    parser.add_argument("--shots", type=int, default=20_000, help="for each point")
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    nets, rng = networks(asked.out), np.random.default_rng(asked.seed)
    tables = in_white_noise(rng, asked.shots, nets)
    classifiers = for_coloured_noise(rng, nets)
    coloured, fits = errors(classifiers, *draw(rng, asked.shots, COLOURED)), rabi(rng, classifiers)
    others = {"wander and hum": in_wander(rng, asked.shots // 2), "coloured": coloured}
    visibilities = {
        "visibility (%)": {name: 100 * fit[0] for name, (_, fit, _) in fits.items()},
        "its standard error": {name: 100 * covariance[0, 0] ** 0.5 for name, (*_, covariance) in fits.items()},
    }
    numbers = tables | {"noise": others, "Rabi": visibilities}
    for label, table in numbers.items():
        print(label)
        for key, row in table.items():
            print(f"{key:>20}  " + "  ".join(f"{name} {value:5.2f}" for name, value in row.items()))
    (asked.out / "readout.json").write_text(json.dumps(numbers, indent=1), encoding="utf-8")
    picture(tables, coloured, fits).savefig(asked.out / "readout.png")


if __name__ == "__main__":
    main()
