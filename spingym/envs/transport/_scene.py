"""Set a simulated transport device on a pair of bias triangles, where its searches start."""

import math
from collections.abc import Callable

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
# A device on which so many starts in a row are unfit is passed over.
_STARTS_A_DEVICE = 100


# Draws a simulator with the episode's imperfections.
Draw = Callable[[], TransportSimulator]


def _sound_device(draw: Draw, rng: Generator) -> tuple[TransportSimulator, Floats]:
    """Return a device with no fault, and its controls with only the bias on, in either direction."""
    while not (simulator := draw()).truth.tunable:
        continue
    bias = rng.choice([-1, 1]) * simulator.platform.description.scales["bias"]
    return simulator, simulator.description.vector({"bias": bias})


def _can_start(simulator: TransportSimulator) -> bool:
    """Say whether the imperfections have left the scene on a double dot, within the limits."""
    at = simulator.position()
    within = all(gate.low <= volts <= gate.high for gate, volts in zip(simulator.description.controls, at, strict=True))
    return not simulator.imperfections or (within and simulator.truth.model.regime(at) == "double dot")


def _place_on_pair(simulator: TransportSimulator, controls: Floats, rng: Generator) -> Floats:
    model = simulator.truth.model
    controls = model.on_pair(controls, np.floor(model.induced_charge(controls)), 1 / 3)
    error = rng.normal(0, _CENTRING_ERROR * simulator.platform.description.scales["pair_window"], 2)
    simulator.place(controls + simulator.description.vector({"LP": error[0], "RP": error[1]}))
    return simulator.position()


def misshapen_pair(draw: Draw, rng: Generator) -> TransportSimulator:
    """Return a GaAs device on a pair whose barriers are each up to 10 mV from the targets' rates."""
    simulator, biased = _sound_device(draw, rng)
    best = simulator.truth.model.with_rates(biased, target_rates(simulator.truth.bias(biased)))
    for _ in range(_STARTS_A_DEVICE):
        offsets = dict(zip(BARRIERS, rng.uniform(-_MOST_OFFSET, _MOST_OFFSET, 3), strict=True))
        start = _place_on_pair(simulator, best + simulator.description.vector(offsets), rng)
        misses = ShapeJudge().misses(simulator.truth, start)
        if _can_start(simulator) and np.abs(misses).max() > math.log(_MARGIN * RATE_TOLERANCE * TARGET_SPREAD):
            return simulator
    return misshapen_pair(draw, rng)


def coarse_pair(draw: Draw, rng: Generator) -> TransportSimulator:
    """Return a nanowire device on a pair whose base separation is well short of the best in the usual box."""
    judge = SplitJudge(REACH)
    while True:
        simulator, biased = _sound_device(draw, rng)
        truth = simulator.truth
        description = simulator.description
        rates = np.exp(rng.uniform(*np.log(_COARSE_RATES)))
        start = _place_on_pair(simulator, truth.model.with_rates(biased, rates), rng)
        box = barrier_box(description, description.named(start), REACH)
        if _can_start(simulator) and not judge.guessable(truth, start, box):
            return simulator
