"""Simulate pairs of bias triangles to train on, and the targets. No GaAs device is among them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.constants import e

from spingym.analysis.transport.frame import Frame, central_pair
from spingym.analysis.transport.picture import Picture
from spingym.devices import Guard, Map, Sweep
from spingym.devices.simulators.transport import TransportSimulator
from spingym.devices.simulators.transport.rate_equation import BIAS, LP, RP
from spingym.envs.transport.criteria import TARGET_SPREAD, target_rates
from spingym.learned.transport.encoder import PIXELS, RATE_GAIN
from spingym.procedures.transport.layout import PLUNGERS
from spingym.scans import Floats, Scan

TRAINING_PLATFORMS = ("nanowire", "finfet")

# Drawing a device costs more than scanning it, so each gives this many pairs.
_CENTRED_A_DEVICE = 3
# Excited states make the targets' typical current this much more than their three rates give in series.
_EXCESS_CURRENT = 1.35
# The latent distance of one e-fold of an edge's width. With that of a rate, it sets what the score cares about most.
_WIDTH_GAIN = 16.0
# The width of the targets' edges, as a share of the bias.
_TARGET_WIDTH = 0.03
# Its thermal part.
_THERMAL = 0.026
# Noise, shading and a tight frame spoil edges too. They count as this much width, in latent units.
_ROUGHNESS = 6.0
# A Fermi edge is as soft as a Gaussian blur of this many kT.
_FERMI_SIGMA = 1.8
# Sampling blurs by this many pixels.
_PIXEL_SIGMA = 0.4
# Faster than this (1/s for each volt of bias), a barrier is all but open.
_FASTEST = 5.5e14


@dataclass(frozen=True, eq=False)
class TrainingPair:
    """One measured or simulated pair.

    Attributes:
        picture, frame: the scan, and where the pair lies in it.
        current: the typical current of a good pair on that device, or None if its brightness is to be left out.
        anchors: where the first four latent dimensions should be: the three rates, and the width of the edges.
        twin: whether this is the example before it, blurred.
    """

    picture: Picture
    frame: Frame
    current: float | None
    anchors: tuple[float, ...] = (math.nan,) * 4
    twin: bool = False


def simulated_targets(count: int, rng: Generator) -> list[TrainingPair]:
    """Return well-resolved pairs whose rates lie in the targets' range, each from a device of its own."""
    examples: list[TrainingPair] = []
    while len(examples) < count:
        offsets = rng.uniform(-1, 1, 3) * math.log(TARGET_SPREAD)
        examples += _centred(_device(rng), rng, offsets, pixels=int(rng.integers(30, 44)))
    return examples


def simulated_examples(count: int, rng: Generator) -> list[TrainingPair]:
    """Return pairs of every quality: near the targets and far from them, coarse, blurred, noisy and cut off."""
    examples: list[TrainingPair] = []
    while len(examples) < count:
        device = _device(rng)
        for _ in range(_CENTRED_A_DEVICE):
            offsets = rng.normal(0, rng.uniform(0.5, 2.0), 3)
            examples += _centred(device, rng, offsets, int(rng.choice([14, 16, 18, 24, 32, 32, 32, 40])))
        examples += _filed(device, rng)
    return examples[:count]


def simulated_windows(count: int, rng: Generator) -> list[TrainingPair]:
    """Return pairs of every quality as the paper scans them, centred in 32 x 32 pixels, with no label."""
    examples: list[TrainingPair] = []
    while len(examples) < count:
        device = _device(rng)
        for _ in range(_CENTRED_A_DEVICE):
            offsets = rng.normal(0, rng.uniform(0.5, 2.0), 3)
            examples += _centred(device, rng, offsets, PIXELS)
    return [TrainingPair(each.picture, each.frame, each.current) for each in examples[:count]]


def _device(rng: Generator) -> TransportSimulator:
    platform = str(rng.choice(TRAINING_PLATFORMS))
    return TransportSimulator(rng, "lab" if rng.random() < 0.3 else "easy", platform)


def _centred(device: TransportSimulator, rng: Generator, offsets: Floats, pixels: int) -> list[TrainingPair]:
    """Return a pair as a search scans it, with rates that lie `offsets` e-folds from the targets'."""
    at = _place(device, rng, offsets, rng.uniform(0.8, 1.1))
    scan = _scan(device, at[[LP, RP]] + rng.normal(0, 0.02, 2) * device.description.scales["pair_window"], 1.0, pixels)
    wanted = target_rates(at[BIAS])
    current = _EXCESS_CURRENT * e / (1 / wanted).sum()
    found = central_pair(replace(scan, values=rng.normal(scan.values, 0.004 * rng.random() * current)))
    rates = RATE_GAIN * np.log(device.truth.model.rates(at) / wanted)
    return [] if isinstance(found, str) else [TrainingPair(*found, current, (*rates, _width(device, at, scan, 0.0)))]


def _filed(device: TransportSimulator, rng: Generator) -> list[TrainingPair]:
    """Return a pair as it may lie in someone's files, and its blurred twin. Its rates and current scale are unknown."""
    size = rng.uniform(0.8, 1.6)
    at = _place(device, rng, rng.normal(rng.uniform(-2.5, 0.5), 1.5, 3), size)
    # The window was set by eye.
    windows = size * rng.uniform(0.45, 0.9) * rng.lognormal(0, 0.15, 2)
    centre = at[[LP, RP]] + rng.normal(0, 0.1, 2) * windows * device.description.scales["pair_window"]
    scan = _scan(device, centre, windows, int(rng.integers(24, 56)))
    # Blockade dims some lines and not others, and couplings change across a real pair.
    y, x = np.indices(scan.values.shape) / len(scan.values)
    shading = rng.normal(0, 0.5) * np.sin(rng.uniform(3, 12) * (x - y) + rng.uniform(0, 7)) + rng.normal(0, 0.7) * (
        x + y
    )
    values = (scan.values - np.median(scan.values)) * np.sign(at[BIAS])
    values = (values - np.quantile(values, 0.05)) * np.exp(shading)
    values = rng.normal(values, 0.07 * rng.random() ** 2 * np.ptp(values))
    # A picture of a scan has more pixels than the scan.
    values = ndimage.zoom(values, 2, order=int(rng.integers(2)), mode="nearest", grid_mode=True)
    axes = tuple(replace(axis, values=np.linspace(axis.values[0], axis.values[-1], len(values))) for axis in scan.axes)
    slight = 0.02 * rng.random() * (rng.random() < 0.3)
    twins = []
    for blur in (slight, slight + 0.008 + 0.055 * rng.random() ** 2):
        found = central_pair(Scan(ndimage.gaussian_filter(values, blur * len(values)), axes))
        if isinstance(found, str):
            return []
        width = _ROUGHNESS + _width(device, at, scan, blur)
        twins.append(TrainingPair(*found, None, (*[math.nan] * 3, width), twin=blur > slight))
    return twins


def _place(device: TransportSimulator, rng: Generator, offsets: Floats, bias_share: float) -> Floats:
    model = device.truth.model
    description = device.description
    bias = rng.choice([-1, 1]) * min(bias_share * description.scales["bias"], description.control("bias").high)
    rates = np.minimum(target_rates(bias) * np.exp(offsets), _FASTEST * description.scales["bias"])
    at = model.with_rates(description.vector({"bias": bias}), rates)
    at = model.on_pair(at, np.floor(model.induced_charge(at)), 1 / 3)
    device.place(at)
    return at


def _scan(device: TransportSimulator, centre: Floats, windows: ArrayLike, pixels: int) -> Scan:
    half = np.multiply(windows, device.description.scales["pair_window"] / 2)
    x, y = (
        Sweep(name, low, high, pixels) for name, low, high in zip(PLUNGERS, centre - half, centre + half, strict=True)
    )
    return Guard(device).measure(Map(x, y))


def _width(device: TransportSimulator, at: Floats, scan: Scan, blur: float) -> float:
    """Return the anchor for the width of a pair's edges, after a blur by this share of its scan."""
    model = device.truth.model
    bias = abs(at[BIAS])
    spans = model.charging * np.abs(np.diag(model.induced[:, LP:BIAS])) * [np.ptp(scan.x.values), np.ptp(scan.y.values)]
    smear = spans.mean() * math.hypot(blur, _PIXEL_SIGMA / len(scan.values)) / _FERMI_SIGMA
    # To be colder than the targets is no fault.
    return _WIDTH_GAIN * math.log(math.hypot(max(model.thermal_energy / bias, _THERMAL), smear / bias) / _TARGET_WIDTH)
