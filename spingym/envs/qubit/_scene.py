"""Set a simulated device on a blockaded pair with a qubit, where the search for its resonance starts."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from spingym.devices import Description
from spingym.devices.simulators.qubit import QubitSimulator
from spingym.devices.simulators.qubit.truth import Spots
from spingym.procedures.qubit.layout import scale
from spingym.procedures.qubit.segment import ReadoutSegment
from spingym.procedures.transport.layout import PLUNGERS, at_plungers, limits_of
from spingym.scans import Floats

# Barrier tuning aims for these rates (1/s).
_RATES = np.array([2e9, 5e8, 2e9])
# It misses them by up to this many e-folds.
_RATE_ERROR = 0.7
# The pulse (V) at the start.
_PULSE = 0.012
# The pair reads its spin at least this well.
_GOOD_CONTRAST = 0.4
# It is one of these, in cells from the plungers' zero.
_NEARBY = np.array(list(itertools.product(range(-3, 4), repeat=2)))
# Segmentation and template matching are off by about half a pixel (V).
_LOCATION_ERROR = 3e-4
# They see this share of the base line's length.
_BASE_SHARE = 0.9
# The first excited line is looked for at these shares of the bias.
_DETUNINGS = np.linspace(0, 1, 101)


def blockaded_pair(draw: Callable[[], QubitSimulator], rng: Generator) -> tuple[QubitSimulator, ReadoutSegment]:
    """Return a device on a pair that holds a qubit, with the pulse on, and the segment as a scan would show it."""
    while True:
        simulator = draw()
        truth = simulator.truth
        description = _well_judged(simulator)
        if truth.model.fault:
            continue
        bias = rng.choice([-1, 1]) * scale(description, "bias")
        at = description.vector({"bias": bias, "field": scale(description, "field")}, simulator.position())
        at = truth.model.with_rates(at, _RATES * np.exp(rng.uniform(-_RATE_ERROR, _RATE_ERROR, 3)))
        simulator.place(at)
        truth, pairs = simulator.truth, np.floor(truth.model.induced_charge(at)) + _NEARBY
        spots = truth.model.on_pair(at, pairs, 0.05)
        good = (truth.readout(spots)[0] >= _GOOD_CONTRAST) & ~truth.switching(spots)
        within = (np.abs(spots - np.clip(spots, *limits_of(description.names, description))) == 0).all(axis=1)
        if (good := good & (within | (not simulator.imperfections))).any():
            chosen = rng.choice(np.flatnonzero(good))
            return simulator, _pulsed_segment(simulator, spots[chosen], pairs[chosen], rng)


def _well_judged(simulator: QubitSimulator) -> Description:
    """Return the description with the platform's own scales, by which the earlier stages had set the device."""
    return replace(simulator.description, scales={**simulator.platform.description.scales, "pulse": _PULSE})


def _pulsed_segment(simulator: QubitSimulator, spot: Floats, pair: Floats, rng: Generator) -> ReadoutSegment:
    truth = simulator.truth
    description = _well_judged(simulator)
    model = truth.model
    gates = [description.index(name) for name in PLUNGERS]
    stray = truth.stray_charges(spot[np.newaxis])[0]
    axis = model.on_pair(spot, pair - stray, _DETUNINGS)
    window = Spots(model, truth.spins, axis, np.tile(stray, (len(axis), 1))).window
    excited = axis[int(np.argmax(window < 0.01))]
    reach = _BASE_SHARE * (1 + abs(spot[description.index("bias")]) / model.mutual)
    end = model.on_pair(spot, pair - stray, 0.0, reach)
    base = axis[0, gates] + rng.normal(0, _LOCATION_ERROR, 2)
    segment = ReadoutSegment(*np.concatenate((base, (end - axis[0])[gates], (excited - axis[0])[gates])).tolist())
    pulse = segment.pulse(description)
    segment = segment.moved(np.array([0, truth.spins.pulse_gain * pulse / 2]))
    start = at_plungers(segment.place(0, 0.5)) | {"pulse": pulse}
    simulator.place(description.vector(start, spot))
    return segment
