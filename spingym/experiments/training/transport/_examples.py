"""Simulate pairs of bias triangles to train on, and the targets. No GaAs device is among them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.constants import e

from spingym.analysis.transport._frame import Frame, central_pair
from spingym.analysis.transport._picture import Picture
from spingym.devices import Guard, Map, Sweep
from spingym.devices.simulators.transport import TransportSimulator
from spingym.devices.simulators.transport._rate_equation import BIAS, LP, RP
from spingym.envs.transport._criteria import TARGET_SPREAD, target_rates
from spingym.learned.transport._encoder import RATE_GAIN
from spingym.scans import Floats

TRAINING_PLATFORMS = ("nanowire", "finfet")

_PAIRS_A_DEVICE = 4
# Excited states make the targets' typical current this much more than their three rates give in series.
_EXCESS_CURRENT = 1.35
# The latent distance of one e-fold of an edge's width. With that of a rate, it sets what the score cares about most.
_WIDTH_GAIN = 7.0
# The width of the targets' edges, as a share of the bias.
_TARGET_WIDTH = 0.025
# A Fermi edge is as soft as a Gaussian blur of this many kT, and sampling blurs by this many pixels.
_FERMI_SIGMA, _PIXEL_SIGMA = 1.8, 0.4
# Faster than this (1/s for each volt of bias), a barrier is all but open.
_FASTEST = 5.5e14


@dataclass(frozen=True, eq=False)
class Example:
    """One measured or simulated pair.

    Attributes:
        picture, frame: the scan, and where the pair lies in it.
        current: the typical current of a good pair on that device, or None if its brightness is to be left out.
        anchors: where the first four latent dimensions should be: the three rates, and the width of the edges.
    """

    picture: Picture
    frame: Frame
    current: float | None
    anchors: tuple[float, ...] = (math.nan,) * 4


def simulated_targets(count: int, rng: Generator) -> list[Example]:
    """Return well-resolved pairs whose rates lie in the targets' range, each from a device of its own."""
    examples: list[Example] = []
    while len(examples) < count:
        offsets = rng.uniform(-1, 1, 3) * math.log(TARGET_SPREAD)
        examples += _pair(_device(rng), rng, offsets, pixels=int(rng.integers(30, 44)))
    return examples


def simulated_examples(count: int, rng: Generator) -> list[Example]:
    """Return pairs of every quality: near the targets and far from them, coarse, blurred, noisy and cut off."""
    examples: list[Example] = []
    while len(examples) < count:
        device = _device(rng)
        for _ in range(_PAIRS_A_DEVICE - 1):
            offsets = rng.normal(0, rng.uniform(0.5, 2.0), 3)
            blur = rng.uniform(0, 0.04) if rng.random() < 0.15 else 0.0
            examples += _pair(device, rng, offsets, int(rng.choice([14, 16, 24, 32, 32, 40])), blur)
        # A scan from someone's files: slow barriers, an unknown current scale, and a window that was set by eye.
        offsets = rng.normal([-2.5, -2.5, -2.5], 1.7)
        examples += _pair(device, rng, offsets, int(rng.integers(28, 56)), 0.06 * rng.random() ** 1.5, rough=True)
    return examples[:count]


def _device(rng: Generator) -> TransportSimulator:
    platform = str(rng.choice(TRAINING_PLATFORMS))
    return TransportSimulator(rng, "lab" if rng.random() < 0.2 else "easy", platform)


def _pair(
    device: TransportSimulator, rng: Generator, offsets: Floats, pixels: int, blur: float = 0.0, rough: bool = False
) -> Iterator[Example]:
    """Measure a pair whose rates lie `offsets` e-folds from the targets', and blur it by a share of the window."""
    model, scales = device.truth.model, device.description.scales
    bias = scales["bias"] * rng.choice([-1, 1]) * rng.uniform(0.8, 1.1)
    wanted = target_rates(bias)
    at = model.with_rates(
        device.description.vector({"bias": bias}), np.minimum(wanted * np.exp(offsets), _FASTEST * abs(bias))
    )
    at = model.on_pair(at, np.floor(model.induced_charge(at)), 1 / 3)
    device.place(at)
    half = scales["pair_window"] / 2 * (rng.uniform(0.6, 1.1) if rough else 1.0)
    x, y = at[[LP, RP]] + rng.normal(0, half * (0.15 if rough else 0.04), 2)
    scan = Guard(device).measure(Map(Sweep("LP", x - half, x + half, pixels), Sweep("RP", y - half, y + half, pixels)))
    current = _EXCESS_CURRENT * e / (1 / wanted).sum()
    noise = 0.04 * rng.random() ** 3 * np.ptp(scan.values) if rough else 0.004 * rng.random() * current
    values = ndimage.gaussian_filter(rng.normal(scan.values, noise), blur * pixels, mode="nearest")
    if isinstance(found := central_pair(replace(scan, values=values)), str):
        return
    lever_arm = np.mean(model.charging * np.abs(np.diag(model.induced[:, LP:BIAS])))
    smear = lever_arm * 2 * half * math.hypot(blur, _PIXEL_SIGMA / pixels) / _FERMI_SIGMA
    width = _WIDTH_GAIN * math.log(math.hypot(model.thermal_energy, smear) / abs(bias) / _TARGET_WIDTH)
    rates = np.full(3, np.nan) if rough else RATE_GAIN * np.log(model.rates(at) / wanted)
    yield Example(*found, None if rough else current, (*rates, width))
