"""The steps that a lab calls by themselves. Each is a plan for `run_plan`, on a device with plungers P1, P2, ..."""

from collections.abc import Mapping, Sequence

import numpy as np

from spingym.devices import Description, Move, NotTunable, Plan
from spingym.errors import InputError
from spingym.learned.dots.tracs import Weights
from spingym.scans import Floats

from .counting import count_in, count_on_maps, with_ladders
from .cross_talk import PairViews, Terms
from .cuts import LineCutter
from .emptying import DotSurvey, has_room, survey_array
from .ladders import Care
from .layout import cross_talk_names, plungers
from .long_lines import follow_lines
from .scanner import Scanner


def _scanner(description: Description, start: Mapping[str, float], weights: Weights = None) -> Scanner:
    gates = plungers(description)
    if len(gates) < 2:
        raise InputError(f"A dot array needs controls called P1 and P2, but has {', '.join(description.names)}.")
    if missing := [gate for gate in (*gates, *{"S"}.intersection(description.names)) if gate not in start]:
        raise InputError(f"The start must give the voltage of {', '.join(missing)}. Use Guard(device).position().")
    return Scanner(description, start, weights)


def _leave_at(scanner: Scanner, position: Floats) -> Plan[dict[str, float]]:
    """Go to a position with the sensor on its flank, and return the voltages."""
    if (position < scanner.layout.low - 1e-9).any() or (position > scanner.layout.high + 1e-9).any():
        raise NotTunable("The point that was found lies outside the plungers' limits. Widen those, if it is safe.")
    controls = yield from scanner.settle(position)
    yield Move(at=controls)
    return controls


def tune_sensor(description: Description, start: Mapping[str, float]) -> Plan[dict[str, float]]:
    """Put the sensor's gate `S` on the flank of the nearest Coulomb peak, or dip.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltage (V) of every plunger and of `S`.

    Returns:
        The voltages (V) at which the device is left. Only that of `S` differs from `start`.

    Raises:
        NotTunable: if the sensor shows no peak.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.dots import DotArraySimulator
        >>> device = DotArraySimulator(0)
        >>> sorted(run_plan(tune_sensor(device.description, {"P1": 0.0, "P2": 0.0, "S": 0.0}), device))
        ['P1', 'P2', 'S']
    """
    scanner = _scanner(description, start)
    return (yield from _leave_at(scanner, scanner.layout.position(start)))


def survey_dots(description: Description, start: Mapping[str, float]) -> Plan[DotSurvey]:
    """Sweep all plungers together, to learn which sign loads the dots and how wide their cells are.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltage (V) of every plunger and of `S`, in any charge state.

    Returns:
        The polarity, the rough addition voltage (V), and voltages below the honeycomb. The other steps take it.

    Raises:
        NotTunable: with what was seen, if no honeycomb shows or it does not end.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.dots import DotArraySimulator
        >>> device = DotArraySimulator(0, carrier="holes")
        >>> run_plan(survey_dots(device.description, {"P1": 0.0, "P2": 0.0, "S": 0.0}), device).polarity
        -1.0
    """
    scanner = _scanner(description, start)
    return (yield from survey_array(LineCutter(scanner), scanner.layout.position(start)))


def find_empty_corner(
    description: Description, start: Mapping[str, float], *, survey: DotSurvey | None = None, weights: Weights = None
) -> Plan[dict[str, float]]:
    """Find the corner of the honeycomb, at which every dot is about to take its first carrier.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltage (V) of every plunger and of `S`, in any charge state.
        survey: what `survey_dots` has just found, which saves doing it again.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.

    Returns:
        The voltages (V) of the corner, at which the device is left, with the sensor on its flank.

    Raises:
        NotTunable: with what was seen, if no corner is found.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.dots import DotArraySimulator
        >>> device = DotArraySimulator(0)
        >>> corner = run_plan(find_empty_corner(device.description, {"P1": 0.2, "P2": 0.2, "S": 0.0}), device)
        >>> round(corner["P1"], 2), round(corner["P2"], 2)
        (0.16, 0.2)
    """
    scanner = _scanner(description, start, weights)
    ones = np.ones(scanner.layout.dots)
    if has_room(scanner.layout):
        corner = (yield from count_in(scanner, ones, survey)).corner()
    else:
        corner = (yield from count_on_maps(scanner, ones)).centre(ones / 2)
    return (yield from _leave_at(scanner, corner))


def load_charge_state(
    description: Description,
    start: Mapping[str, float],
    state: Sequence[int],
    *,
    survey: DotSurvey | None = None,
    weights: Weights = None,
) -> Plan[dict[str, float]]:
    """Empty the dots, and count carriers into them by the lines that are crossed.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltage (V) of every plunger and of `S`, in any charge state.
        state: the number of carriers wanted on each dot.
        survey: what `survey_dots` has just found, which saves doing it again.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.

    Returns:
        The voltages (V) of the centre of that state's cell, at which the device is left, with the sensor on its flank.

    Raises:
        NotTunable: with what was seen, if the carriers cannot be counted.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.dots import DotArraySimulator
        >>> device = DotArraySimulator(0)
        >>> _ = run_plan(load_charge_state(device.description, {"P1": 0.2, "P2": 0.2, "S": 0.0}, (2, 1)), device)
        >>> device.truth.occupation(device.position()).tolist()
        [2.0, 1.0]
    """
    scanner = _scanner(description, start, weights)
    counts = np.array(state, dtype=float)
    if counts.shape != (scanner.layout.dots,) or not ((counts >= 0) & (counts % 1 == 0)).all():
        raise InputError(f"The state {state!r} must give each of the {scanner.layout.dots} dots a count from 0 up.")
    if has_room(scanner.layout):
        centre = (yield from count_in(scanner, counts, survey)).centre()
    else:
        centre = (yield from count_on_maps(scanner, counts)).centre(counts)
    return (yield from _leave_at(scanner, centre))


def measure_cross_talk(
    description: Description, start: Mapping[str, float], *, survey: DotSurvey | None = None, weights: Weights = None
) -> Plan[dict[str, float]]:
    """Measure how hard each plunger pulls on the neighbouring dots, from the slopes of their lines.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltage (V) of every plunger and of `S`. The plungers return there if the terms are shown
            to hold there. Otherwise they are left at one carrier a dot, next to where the terms were measured.
        survey: what `survey_dots` has just found, which saves doing it again.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.

    Returns:
        The terms of the virtual-gate matrix. `P1_P2` is the pull of P2 on dot 1, as a share of that of P1.

    Raises:
        NotTunable: with what was seen, if the slopes cannot be measured.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.dots import DotArraySimulator
        >>> device = DotArraySimulator(0)
        >>> terms = run_plan(measure_cross_talk(device.description, {"P1": 0.2, "P2": 0.2, "S": 0.0}), device)
        >>> {name: round(term, 1) for name, term in terms.items()}
        {'P1_P2': 0.4, 'P2_P1': 0.3}
    """
    scanner = _scanner(description, start, weights)
    if has_room(scanner.layout):
        lines = np.full(scanner.layout.dots, 3)
        pairs, position = yield from with_ladders(scanner, lines, follow_lines, survey, care=Care(slowness=0.0))
    else:
        pairs = yield from _terms_on_maps(scanner)
        position = scanner.layout.position(start)
    yield from _leave_at(scanner, position)
    named = (zip(cross_talk_names(first), terms, strict=True) for first, terms in enumerate(pairs))
    return {name: term for pair in named for name, term in pair}


def _terms_on_maps(scanner: Scanner) -> Plan[list[Terms]]:
    """Measure the slopes within the honeycomb, where the limits leave no room to follow a line below it."""
    views = PairViews(scanner, scanner.layout.position(scanner.start))
    pairs = []
    for first in range(scanner.layout.dots - 1):
        if (terms := (yield from views.average(first))) is None:
            raise NotTunable(
                f"Maps around the start show no honeycomb that gives {' and '.join(cross_talk_names(first))}, and the "
                "plungers' limits leave no room to look elsewhere. Check the scale addition_voltage, or widen them."
            )
        pairs.append(terms)
    return pairs
