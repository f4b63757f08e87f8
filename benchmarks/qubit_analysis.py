"""Hit rates of the qubit analyses on simulated nanowires at `lab`, and `find_rabi` against SciPy's `curve_fit`."""

import argparse
import time
import warnings

import numpy as np
from scipy import optimize, signal

from spingym.analysis import qubit
from spingym.experiments.training.qubit import _scenes
from spingym.scans import Axis, Scan

FIELDS = np.linspace(-0.1, 0.1, 68)
BURSTS = np.linspace(0, 1, 40)


def scan_of(values):
    return Scan(values, tuple(Axis(name, np.arange(n)) for name, n in zip("yx", values.shape, strict=False)))


def has_gap(scan):
    return qubit.find_danon_gap(Scan(scan.values, (Axis("field", FIELDS, "T"), scan.x))).found


def gap_maps(rng):
    return ((values, kind == "blockaded") for values, kind in _scenes.danon_maps(rng))


TRIALS = {
    "Coulomb peaks": (lambda rng: _scenes.plunger_lines(rng, False), lambda s: qubit.coulomb_peak_probability(s) > 0.5),
    "regime": (lambda rng: _scenes.regime_maps(rng, False), lambda s: qubit.find_regime(s).double_dot),
    "switch": (lambda rng: _scenes.switch_crops(rng, False), lambda s: qubit.switch_probability(s) > 0.5),
    "blockade": (lambda rng: _scenes.blockade_pairs(rng, False), lambda *s: qubit.blockade_probability(*s) > 0.5),
    "suppression": (
        lambda rng: _scenes.blockade_pairs(rng, False, 7.5e-4),
        lambda *s: qubit.base_suppression(*s) > 0.05,
    ),
    "Danon gap": (gap_maps, has_gap),
}


def rates(name, devices):
    draw, judge = TRIALS[name]
    trials = [trial for seed in range(devices) for trial in draw(np.random.default_rng(seed))]
    scans, truth = [list(map(scan_of, trial[:-1])) for trial in trials], np.array([trial[-1] for trial in trials])
    judge(*scans[0])
    start = time.process_time()
    said = np.array([judge(*each) for each in scans])
    each = 1e3 * (time.process_time() - start) / len(scans)
    print(
        f"{name:14} finds {said[truth].mean():6.1%} of {truth.sum():4}, "
        f"false alarms {said[~truth].mean():5.1%} of {(~truth).sum():4}, {each:.1f} ms a call"
    )


def damped(t, offset, slope, amplitude, decay, frequency, phase):
    return offset + slope * t + amplitude * np.exp(-decay * t) * np.cos(2 * np.pi * frequency * t + phase)


def peer(y):
    spectrum = np.fft.rfft(signal.detrend(y), 8 * len(y))
    top = int(np.abs(spectrum).argmax())
    guess = (y.mean(), 0, np.ptp(y) / 2, 0.5, top / (8 * len(y) * BURSTS[1]), np.angle(spectrum[top]))
    try:
        with warnings.catch_warnings(action="ignore"):
            return abs(optimize.curve_fit(damped, BURSTS, y, guess)[0][4])
    except RuntimeError:
        return np.nan


def ours(y):
    return qubit.find_rabi(Scan(y, (Axis("burst", BURSTS),))).frequency or np.nan


def rabi(count):
    rng = np.random.default_rng(0)
    frequencies = rng.uniform(1.5, 6, count)
    noises = rng.normal(0, 1, (count, len(BURSTS))) + rng.normal(0, 3, (count, 1)) * BURSTS
    noises[np.arange(count), rng.integers(len(BURSTS), size=count)] += rng.exponential(8, count)
    traces = noises + [damped(BURSTS, 0, 0, -4, 0.5, frequency, 0) for frequency in frequencies]
    for name, fit in (("find_rabi", ours), ("curve_fit", peer)):
        start = time.process_time()
        errors = np.abs([fit(trace) for trace in traces] / frequencies - 1)
        each = 1e3 * (time.process_time() - start) / count
        print(
            f"{name:14} within 5%: {np.mean(errors < 0.05):.1%}, median error {np.nanmedian(errors):.1%}, {each:.1f} ms"
        )
    print(f"{'find_rabi':14} false alarms {np.isfinite([ours(noise) for noise in noises]).mean():.1%} of {count}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=50)
    parser.add_argument("--only", choices=[*TRIALS, "rabi"], nargs="+", default=[*TRIALS, "rabi"])
    arguments = parser.parse_args()
    for name in arguments.only:
        rabi(10 * arguments.devices) if name == "rabi" else rates(name, arguments.devices)
