"""Set a simulated transport device on a pair of bias triangles, where its searches start."""

import math

import numpy as np
from numpy.random import Generator

from spingym.devices.simulators.transport import TransportSimulator
from spingym.procedures.transport.layout import BARRIERS, barrier_box
from spingym.scans import Floats

from ..judges import ShapeJudge, SplitJudge
from .criteria import RATE_TOLERANCE, TARGET_SPREAD, target_rates
from .split_goal import REACH

# The gates of van Esbroeck et al. started up to about this far (V) from where they ended.
_MOST_OFFSET = 0.010
# A start misses success by at least this factor on one rate, so that drift or re-centring cannot make it one.
_MARGIN = 1.2
# The lowest and the highest rates (1/s) at which coarse tuning stops: leads may be too slow or too fast.
_COARSE_RATES = np.array([[6e8, 2e8, 6e8], [2e11, 4e9, 2e11]])
# Coarse tuning leaves the plungers this share of a window from the pair's centre.
_CENTRING_ERROR = 0.08


def _sound_device(rng: Generator, difficulty: str, platform: str) -> tuple[TransportSimulator, Floats]:
    """Return a device with no fault, and its controls with only the bias on, in either direction."""
    while (simulator := TransportSimulator(rng, difficulty, platform)).truth.model.fault:
        continue
    description = simulator.description
    return simulator, description.vector({"bias": rng.choice([-1, 1]) * description.scales["bias"]})


def _place_on_pair(simulator: TransportSimulator, controls: Floats, rng: Generator) -> Floats:
    model = simulator.truth.model
    controls = model.on_pair(controls, np.floor(model.induced_charge(controls)), 1 / 3)
    error = rng.normal(0, _CENTRING_ERROR * simulator.description.scales["pair_window"], 2)
    simulator.place(controls + simulator.description.vector({"LP": error[0], "RP": error[1]}))
    return simulator.position()


def misshapen_pair(rng: Generator, difficulty: str) -> TransportSimulator:
    """Return a GaAs device on a pair whose barriers are each up to 10 mV from the targets' rates."""
    simulator, biased = _sound_device(rng, difficulty, "gaas")
    bias = biased[simulator.description.index("bias")]
    best = simulator.truth.model.with_rates(biased, target_rates(bias))
    while True:
        offsets = dict(zip(BARRIERS, rng.uniform(-_MOST_OFFSET, _MOST_OFFSET, 3), strict=True))
        start = _place_on_pair(simulator, best + simulator.description.vector(offsets), rng)
        misses = ShapeJudge().misses(simulator.truth, start)
        if np.abs(misses).max() > math.log(_MARGIN * RATE_TOLERANCE * TARGET_SPREAD):
            return simulator


def coarse_pair(rng: Generator, difficulty: str) -> TransportSimulator:
    """Return a nanowire device on a pair whose base separation is well short of the best in the usual box."""
    judge = SplitJudge(REACH)
    while True:
        simulator, biased = _sound_device(rng, difficulty, "nanowire")
        truth = simulator.truth
        description = simulator.description
        rates = np.exp(rng.uniform(*np.log(_COARSE_RATES)))
        start = _place_on_pair(simulator, truth.model.with_rates(biased, rates), rng)
        box = barrier_box(description, description.named(start), REACH)
        if not judge.guessable(truth, start, box):
            return simulator
