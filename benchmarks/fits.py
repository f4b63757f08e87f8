"""Judge the everyday fits on simulated scans: against curve_fit started from the truth, and by their standard errors.

Run `python benchmarks/fits.py [KIND ...] [--seeds 0:500]`. Times are processor times. The tests draw their scans from
here too.
"""

import argparse
import contextlib
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.constants import physical_constants
from scipy.optimize import curve_fit
from scipy.signal import lfilter
from scipy.special import expit, ndtr

from spingym.analysis.kinds import KINDS
from spingym.scans import Axis, Scan

BOLTZMANN = physical_constants["Boltzmann constant in eV/K"][0]


@dataclass
class Case:
    """A simulated scan. `truth` and `tolerance` go by the result's keys, and `peer` returns curve_fit's values."""

    scan: Scan
    truth: dict
    tolerance: dict
    peer: Callable
    options: dict = field(default_factory=dict)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def line_case(rng, model, true, axis, noise, tolerance, options=None):
    """Return a noisy line of `model`, whose first parameters are the keys of `tolerance`."""
    y = model(axis.values, *true) + noise * rng.normal(size=len(axis))

    def peer():
        return dict(zip(tolerance, curve_fit(model, axis.values, y, true)[0], strict=False))

    return Case(Scan(y, (axis,)), dict(zip(tolerance, true, strict=False)), tolerance, peer, options or {})


def transition(rng, points=None):
    def model(x, centre, width, height, slope, offset):
        return height * expit((x - centre) / width) + slope * x + offset

    gate = Axis("gate", np.linspace(-5, 5, points or rng.integers(100, 600)), "mV")
    width = log_uniform(rng, 0.08, 0.5)
    true = [rng.uniform(-2, 2), width, rng.choice([-1, 1]), rng.uniform(-0.2, 0.2), rng.uniform(-5, 5)]
    return line_case(rng, model, true, gate, log_uniform(rng, 0.01, 0.15), {"centre": width / 2, "width": width / 5})


def polarisation(rng, points=None):
    lever_arm = rng.uniform(0.05, 0.2)
    temperature = rng.uniform(0.04, 0.15)
    thermal = BOLTZMANN * temperature

    def model(x, centre, coupling, height, slope, offset):
        detuning = 1e-3 * lever_arm * (x - centre)
        gap = np.hypot(detuning, 2 * coupling)
        return height / 2 * detuning / gap * np.tanh(gap / (2 * thermal)) + slope * x + offset

    coupling = thermal * log_uniform(rng, 1, 8)
    width = 1e3 * coupling / lever_arm
    reach = width * rng.uniform(8, 25)
    axis = Axis("detuning", np.linspace(-reach, reach, points or rng.integers(100, 600)), "mV")
    true = [reach * rng.uniform(-0.3, 0.3), coupling, rng.choice([-1, 1]), rng.uniform(-0.3, 0.3) / reach, rng.normal()]
    tolerance = {"centre": width / 2, "tunnel_coupling": coupling / 5}
    options = {"lever_arm": lever_arm, "temperature": temperature}
    return line_case(rng, model, true, axis, log_uniform(rng, 0.005, 0.08), tolerance, options)


def ramsey(rng, points=None):
    exponent = rng.choice([1, 2, 2])

    def model(t, frequency, t2_star, amplitude, phase, offset):
        return offset + amplitude * np.exp(-(np.abs(t / t2_star) ** exponent)) * np.cos(
            2 * np.pi * frequency * t + phase
        )

    wait = Axis("wait", np.linspace(0, 10, points or rng.integers(60, 300)), "us")
    t2_star = rng.uniform(2.5, 8)
    frequency = log_uniform(rng, 1.5 / t2_star, len(wait) / 35)
    true = [frequency, t2_star, 0.4, rng.uniform(-np.pi, np.pi), 0.5]
    tolerance = {"frequency": frequency / 20, "t2_star": t2_star / 5}
    return line_case(rng, model, true, wait, log_uniform(rng, 0.01, 0.1), tolerance)


def decay(rng, points=None):
    def model(t, decay_time, exponent, amplitude, offset):
        return offset + amplitude * np.exp(-(np.abs(t / decay_time) ** exponent))

    count = points or rng.integers(25, 150)
    wait = Axis("wait", np.linspace(0, 10, count) if rng.random() < 0.6 else np.geomspace(0.02, 10, count), "ms")
    true = [rng.uniform(1, 4), rng.choice([1, rng.uniform(0.8, 3)]), rng.choice([-0.4, 0.4]), rng.uniform(0.1, 0.6)]
    tolerance = {"decay_time": true[0] / 5, "exponent": true[1] * 0.3}
    return line_case(rng, model, true, wait, log_uniform(rng, 0.004, 0.04), tolerance)


def histogram(rng, points=None):
    count = points or round(log_uniform(rng, 1_000, 30_000))
    levels = rng.normal() + np.array([0, rng.uniform(3, 10)])
    widths = np.array([1, rng.uniform(0.8, 1.25)])
    upper = rng.uniform(0.1, 0.9)
    state = (rng.random(count) < upper).astype(int)
    shots = rng.normal(levels[state], widths[state])

    def figures(low, high, low_width, high_width, population):
        snr = (high - low) / np.sqrt((low_width**2 + high_width**2) / 2)
        cuts = np.linspace(low, high, 2001)
        wrong = np.min(ndtr((low - cuts) / abs(low_width)) + ndtr((cuts - high) / abs(high_width))) / 2
        return {"levels": high, "populations": population, "snr": snr, "fidelity": 1 - wrong}

    def peer():
        def model(x, low, high, low_width, high_width, population):
            lower = (1 - population) * np.exp(-(((x - low) / low_width) ** 2) / 2) / low_width
            return (lower + population * np.exp(-(((x - high) / high_width) ** 2) / 2) / high_width) / np.sqrt(
                2 * np.pi
            )

        density, edges = np.histogram(shots, 100, density=True)
        return figures(*curve_fit(model, (edges[1:] + edges[:-1]) / 2, density, [*levels, *widths, upper])[0])

    truth = figures(*levels, *widths, upper)
    tolerance = {"levels": 0.25, "populations": 0.03, "snr": truth["snr"] / 10, "fidelity": 0.01}
    return Case(Scan(shots, (Axis("shot", np.arange(count)),)), truth, tolerance, peer)


def diamonds(rng, points=None):
    """Return rough diamonds: uneven, skewed and cut off, with excited states, cotunnelling, drift and a leak."""
    lever_arm = log_uniform(rng, 0.05, 0.4)
    energy = log_uniform(rng, 1, 10)
    widths = energy / lever_arm * rng.uniform(0.75, 1.25, rng.integers(2, 7))
    crossings = np.r_[0, np.cumsum(widths)]
    gate = np.linspace(
        -rng.uniform(0.3, 0.6) * widths[0],
        crossings[-1] + rng.uniform(0.3, 0.6) * widths[-1],
        points or rng.integers(150, 300),
    )
    bias = energy * rng.uniform(0.6, 1.6) * np.linspace(-1, 1, rng.integers(70, 150))
    offset = rng.uniform(-0.15, 0.15) * bias[-1]
    source_share = rng.uniform(0.3, 0.7)
    thermal = energy * log_uniform(rng, 0.008, 0.025)
    # The crossings just outside the frame shape the diamonds that it cuts.
    beyond = np.array([-widths[0], crossings[-1] + widths[-1]])
    strengths = np.geomspace(1, log_uniform(rng, 0.3, 5), len(crossings) + 2) * rng.uniform(
        0.6, 1.4, len(crossings) + 2
    )
    excitation = energy * rng.uniform(0.2, 0.6)
    excited_share = rng.uniform(0, 0.8)
    cotunnelling = rng.uniform(0, 0.05)
    leak = rng.choice([0, 0.05]) / energy
    conductance = rng.random() < 0.5

    def model(_, lever_arm, offset, source_share, thermal, *crossings):
        v = (bias - offset)[:, None]
        current = leak * v + cotunnelling * np.sign(v) * np.maximum(np.abs(v) - excitation, 0) / energy + 0 * gate
        for crossing, strength in zip([beyond[0], *crossings, beyond[1]], strengths, strict=True):
            level = lever_arm * (crossing - gate)
            source = source_share * v - level
            drain = source - v
            window = expit(source / thermal) - expit(drain / thermal)
            excited = expit((np.maximum(source, drain) - excitation) / thermal)
            current += strength * window * (1 + excited_share * excited)
        return (np.gradient(current, bias, axis=0) if conductance else current).ravel()

    true = [lever_arm, offset, source_share, thermal, *crossings]
    clean = model(None, *true).reshape(len(bias), len(gate))
    size = np.quantile(np.abs(clean), 0.9)
    noise = size * log_uniform(rng, 0.005, 0.08)
    # The gate is the slow axis, so the amplifier's drift runs along it.
    drift = lfilter([0.1], [1, -0.99], rng.normal(size=len(gate)))
    rough = clean + noise * (rng.normal(size=clean.shape) + drift + 30 * (rng.random(clean.shape) < 3e-4))
    scan = Scan(rough + size * rng.uniform(-0.3, 0.3), (Axis("V1", bias, "mV"), Axis("V2", gate, "mV")))
    if rng.random() < 0.5:
        scan = Scan(scan.values.T, scan.axes[::-1])

    def figures(lever_arm, *others):
        width = np.diff(others[3:]).mean()
        return {"addition_voltage": width, "charging_energy": 1e-3 * lever_arm * width, "lever_arm": lever_arm}

    def peer():
        return figures(*curve_fit(model, None, rough.ravel(), true, ftol=1e-4)[0])

    truth = figures(*true)
    shares = {"addition_voltage": 0.05, "charging_energy": 0.1, "lever_arm": 0.1}
    return Case(scan, truth, {key: share * truth[key] for key, share in shares.items()}, peer)


SIMULATORS = {each.__name__: each for each in (transition, polarisation, ramsey, decay, histogram, diamonds)}


def noise_scan(rng, kind):
    """Return white, filtered, 1/f or random-walk noise, on axes that suit the kind."""
    shape = (60, 80) if kind == "diamonds" else (round(log_uniform(rng, 30, 1000)),)
    white = rng.normal(size=np.prod(shape))
    spectrum = np.fft.rfft(white)
    pink = np.fft.irfft(spectrum / np.sqrt(np.arange(len(spectrum)) + 1), len(white))
    values = [white, lfilter([1], [1, -0.7], white), pink, np.cumsum(white)][rng.integers(4)]
    unit = {"ramsey": "us", "decay": "us", "histogram": ""}.get(kind, "mV")
    return Scan(values.reshape(shape) + 10 * rng.normal(), tuple(Axis("x", np.linspace(0, 10, n), unit) for n in shape))


def value_of(result, key):
    """Return a number of the result, or NaN. Of a pair, it is that of the upper level."""
    value = getattr(result, key)
    value = value[-1] if isinstance(value, tuple) and value else value
    return value if isinstance(value, float) else np.nan


def judge(kind, seeds, with_peer=True):
    """Return the share of the scans that the fit and curve_fit get right, and each standard error's coverage."""
    right = []
    peer_right = []
    covered = []
    for seed in seeds:
        case = SIMULATORS[kind](np.random.default_rng(seed))
        result = KINDS[kind].find(case.scan, **case.options)
        missed = {key: abs(value_of(result, key) - true) for key, true in case.truth.items()}
        right.append(all(missed[key] <= case.tolerance[key] for key in missed))
        covered.append([missed[key] <= value_of(result, f"{key}_error") for key in missed])
        peer = dict.fromkeys(missed, np.nan)
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(RuntimeError):
            peer = case.peer() if with_peer else peer
        peer_right.append(all(abs(peer[key] - true) <= case.tolerance[key] for key, true in case.truth.items()))
    return np.mean(right), np.mean(peer_right), dict(zip(case.truth, np.mean(covered, axis=0), strict=True))


def false_finds(kind, seeds):
    """Return the share of the scans of noise in which the fit finds something."""
    options = {"lever_arm": 0.1, "temperature": 0.1} if kind == "polarisation" else {}
    return np.mean([KINDS[kind].find(noise_scan(np.random.default_rng(s), kind), **options).found for s in seeds])


def milliseconds(kind):
    """Return the median and the longest time of the fit, and curve_fit's median, on scans of 1,000 points a line."""
    times = []
    for seed in range(3 if kind == "diamonds" else 30):
        case = SIMULATORS[kind](np.random.default_rng(seed), points=1_000)
        start = time.process_time()
        KINDS[kind].find(case.scan, **case.options)
        middle = time.process_time()
        case.peer()
        times.append([middle - start, time.process_time() - middle])
    ours, peers = 1e3 * np.transpose(times)
    return np.median(ours), ours.max(), np.median(peers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(SIMULATORS))
    parser.add_argument("--seeds", default="0:500")
    parser.add_argument("--no-peer", action="store_true", help="skip curve_fit, which is slow on diamonds")
    arguments = parser.parse_args()
    seeds = range(*map(int, arguments.seeds.split(":")))
    print("| Kind | Right | curve_fit | Within one standard error | Found in noise | ms: median, most, curve_fit |")
    print("|---|---|---|---|---|---|")
    for kind in arguments.kinds:
        right, peer_right, coverage = judge(kind, seeds, not arguments.no_peer)
        covered = ", ".join(f"`{key}` {share:.0%}" for key, share in coverage.items())
        peer = "" if arguments.no_peer else f"{peer_right:.1%}"
        times = ", ".join(f"{each:.0f}" for each in milliseconds(kind))
        print(f"| `{kind}` | {right:.1%} | {peer} | {covered} | {false_finds(kind, seeds):.1%} | {times} |", flush=True)


if __name__ == "__main__":
    main()
