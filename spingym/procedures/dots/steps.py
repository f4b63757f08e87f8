"""The steps that a lab calls by themselves. Each is a plan for `run_plan`, on a device with plungers P1, P2, ..."""

from collections.abc import Mapping, Sequence

import numpy as np

from spingym.devices import Description, Move, NotTunable, Plan

from .counting import find_corners, load
from .cross_talk import PairViews
from .layout import cross_talk_names
from .scanner import Scanner


def tune_sensor(description: Description, start: Mapping[str, float]) -> Plan[dict[str, float]]:
    """Put the sensor's gate `S` on the flank of the nearest Coulomb peak.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltage (V) of every plunger and of `S`.

    Returns:
        The voltages (V) at which the device is left. Only that of `S` differs from `start`.

    Raises:
        NotTunable: if the sensor shows no peak.
    """
    scanner = Scanner(description, start)
    controls = yield from scanner.settle(scanner.layout.position(start))
    yield Move(at=controls)
    return controls


def find_empty_corner(description: Description, start: Mapping[str, float]) -> Plan[dict[str, float]]:
    """Find the corner of the honeycomb, at which every dot is about to take its first carrier.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltage (V) of every plunger and of `S`, in any charge state.

    Returns:
        The voltages (V) of the corner, at which the device is left, with the sensor on its flank.

    Raises:
        NotTunable: with what was seen, if no corner is found.
    """
    scanner = Scanner(description, start)
    fit = yield from find_corners(scanner, scanner.layout.position(start))
    controls = yield from scanner.settle(fit.centre(np.full(scanner.layout.dots, 0.5)))
    yield Move(at=controls)
    return controls


def load_charge_state(
    description: Description, start: Mapping[str, float], state: Sequence[int]
) -> Plan[dict[str, float]]:
    """Empty the dots, and count carriers into them.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltage (V) of every plunger and of `S`, in any charge state.
        state: the number of carriers wanted on each dot.

    Returns:
        The voltages (V) of the centre of that state's cell, at which the device is left, with the sensor on its flank.

    Raises:
        NotTunable: with what was seen, if the carriers cannot be counted.
    """
    scanner = Scanner(description, start)
    fit = yield from find_corners(scanner, scanner.layout.position(start))
    centre = yield from load(scanner, fit, np.array(state, dtype=float))
    if (centre < scanner.layout.low).any() or (centre > scanner.layout.high).any():
        raise NotTunable("The centre of the target's cell lies outside the plungers' limits.")
    controls = yield from scanner.settle(centre)
    yield Move(at=controls)
    return controls


def measure_cross_talk(description: Description, start: Mapping[str, float]) -> Plan[dict[str, float]]:
    """Measure how hard each plunger pulls on the neighbouring dots, from the slopes of their lines.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltage (V) of every plunger and of `S`. The plungers return there.

    Returns:
        The terms of the virtual-gate matrix. `P1_P2` is the pull of P2 on dot 1, as a share of that of P1.

    Raises:
        NotTunable: with what was seen, if the slopes cannot be measured.
    """
    scanner = Scanner(description, start)
    position = scanner.layout.position(start)
    views = PairViews(scanner, position)
    values = dict[str, float]()
    for first in range(len(position) - 1):
        names = cross_talk_names(first)
        if (terms := (yield from views.average(first))) is None:
            raise NotTunable(f"The lines that give {' and '.join(names)} are too faint to follow.")
        values.update(zip(names, terms, strict=True))
    yield Move(at=(yield from scanner.settle(position)))
    return values
