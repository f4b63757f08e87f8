"""Count an array's carriers: by the anticrossings on maps, by the lines on slow cuts, and by both together."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from spingym.devices import NotTunable, Plan, Stage
from spingym.errors import LimitError
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .cells import CellWalk
from .centring import recentre
from .corner import find_corner
from .cuts import LineCutter
from .emptying import DotSurvey, survey_array
from .ladders import Care, LadderSearch, MissedLine
from .layout import Window, covering_pairs, pair_of
from .scanner import Scanner

_Result = TypeVar("_Result")

# With a standard error (cells) below this, the fit leads into the right cell beyond doubt.
_SURE = 0.13
# A cell or a corner is mapped at most this many times.
_MOST_ROUNDS = 3
# A correction (cells) larger than this is checked by another.
_SETTLED = 0.15
# The first ladder starts between these distances (cells) below the corner that the maps show.
_BELOW_CORNER = (2.0, 3.5)


class _LadderAttempt(NamedTuple):
    """One way to measure the ladders.

    Attributes:
        zoom: the factor by which the survey looks more finely.
        slow: whether the survey is slow.
        deeper: by how much (cells) the dots are parked lower.
        further: the factor by which sweeps go further below a ladder.
    """

    zoom: float
    slow: bool
    deeper: float
    further: float


# Each attempt after the first surveys afresh, and cuts the lines slowly and in other places.
_ATTEMPTS = (
    _LadderAttempt(zoom=1.0, slow=False, deeper=0.0, further=1.0),
    _LadderAttempt(zoom=1.0, slow=False, deeper=0.6, further=1.0),
    _LadderAttempt(zoom=1.8, slow=True, deeper=1.3, further=1.35),
    _LadderAttempt(zoom=0.55, slow=False, deeper=-0.4, further=0.85),
)


def adopt(scanner: Scanner, survey: DotSurvey) -> Floats:
    """Count positions in the cells that a survey measured, and return the position at which it left the dots empty."""
    scanner.layout.set_unit(survey.polarity * survey.addition_voltage)
    return scanner.layout.position(survey.empty)


def first_fit(scanner: Scanner, start: Floats, empty: Floats | None = None) -> Plan[CapacitanceFit]:
    """Return the fit from which the search for corners begins.

    An array is emptied first, unless it is known to be `empty` at some position. A double dot has no other dots to
    empty, and begins at `start`.
    """
    layout = scanner.layout
    if empty is None and layout.dots > 2:
        survey = yield from survey_array(LineCutter(scanner), start)
        empty = layout.position(survey.empty)
    if empty is None:
        return CapacitanceFit(layout, start, 0.5)
    # A survey leaves even the fullest dot about two and a half cells below its first carrier.
    return CapacitanceFit(layout, empty, -2.0)


def find_corners(scanner: Scanner, start: Floats, empty: Floats | None = None) -> Plan[CapacitanceFit]:
    """Find the corner of every neighbouring pair on maps. Carriers too slow for the maps are missed."""
    fit = yield from first_fit(scanner, start, empty)
    yield Stage("corners")
    for first in range(len(start) - 1):
        yield from find_corner(scanner, fit, first)
    yield from close_in(scanner, fit)
    return fit


def close_in(scanner: Scanner, fit: CapacitanceFit) -> Plan[None]:
    """Find corners again, with the other dots parked ever nearer to theirs, until the distant gates' pull is known."""
    dots = scanner.layout.dots
    for first in covering_pairs(dots) * _MOST_ROUNDS if dots > 2 else ():
        if fit.standard_errors(fit.centre(np.ones(dots))[np.newaxis])[0, pair_of(first)].max() > _SURE:
            yield from find_corner(scanner, fit, first)


def load(scanner: Scanner, fit: CapacitanceFit, state: Floats) -> Plan[None]:
    """Add carriers one to a dot at a time, finding each cell on the way."""
    yield Stage("loading")
    # The window that showed a double dot's corner showed its first cells too.
    for most in range(2 if len(state) == 2 else 1, max(int(state.max()), 1) + 1):
        cell = np.minimum(state, most)
        for _ in range(_MOST_ROUNDS):
            position = fit.centre(cell)
            seen = yield from recentre(scanner, fit, position)
            if seen and np.abs(fit.charges(position) - cell).max() < _SETTLED:
                break
        else:
            raise NotTunable(f"The cell {tuple(cell.astype(int).tolist())} is not where the empty corners put it.")


def with_ladders(
    scanner: Scanner,
    lines: Floats,
    finish: Callable[[LadderSearch], Plan[_Result]],
    survey: DotSurvey | None = None,
    maps: bool = True,
    care: Care = Care(),  # noqa: B008 - a tuple cannot change
) -> Plan[_Result]:
    """Measure every dot's ladder of lines and run `finish` on them. Whatever fails is tried again in another way.

    Args:
        scanner: which has not moved yet.
        lines: how many each ladder must have.
        finish: a plan that raises `NotTunable` if the ladders prove wrong.
        survey: one that was taken just before, if any.
        maps: whether the first attempt starts from the corners that TRACS finds, on a rack with fast lines.
        care: how hard to look below each ladder.
    """
    layout = scanner.layout
    cutter = LineCutter(scanner)
    told = layout.unit
    reasons = []
    for number, attempt in enumerate(_ATTEMPTS):
        try:
            if survey is None or number:
                layout.set_unit(told)
                cutter.sign = 0.0
                if number:
                    cutter.be_patient()
                pace = cutter.slow if attempt.slow else cutter.quick
                survey = yield from survey_array(cutter, layout.position(scanner.start), pace, attempt.zoom)
            base = adopt(scanner, survey)
            if not scanner.sensor.height:
                yield from scanner.sensor.tune(layout.fit(Window(base, 0.5 * np.eye(layout.dots))))
            fit = CapacitanceFit(layout, base, 0.0)
            if maps and not number and not cutter.sparse:
                fit, base = yield from _mapped(scanner, fit, base)
            yield Stage("counting")
            more_care = Care(care.slowness or float(attempt.slow), care.bare * attempt.further, number > 0)
            search = LadderSearch(cutter, fit.levers, base - attempt.deeper, more_care)
            yield from search.measure(lines + (number > 0))
            _check_against_maps(search, fit)
            try:
                return (yield from finish(search))
            except MissedLine as missed:
                yield from search.measure_again(missed.dot, int(lines[missed.dot]), missed.below)
                return (yield from finish(search))
        except (NotTunable, LimitError) as reason:
            reasons.append(str(reason))
    raise NotTunable(
        f"{max(reasons, key=reasons.count)} This was tried {len(reasons)} times, with finer, coarser and slower sweeps."
    )


def _mapped(scanner: Scanner, guess: CapacitanceFit, empty: Floats) -> Plan[tuple[CapacitanceFit, Floats]]:
    """Return the fit to the corners on maps, and a position below them. If the maps fail, return what was given."""
    try:
        fit = yield from find_corners(scanner, empty, empty)
    except (NotTunable, LimitError):
        return guess, empty
    # The maps miss a first cell that is much wider than the next, so the survey's word counts too.
    return fit, fit.position(np.clip(fit.potentials(empty), 0.5 - _BELOW_CORNER[1], 0.5 - _BELOW_CORNER[0]))


def _check_against_maps(search: LadderSearch, fit: CapacitanceFit) -> None:
    """Refuse ladders that begin above an anticrossing on the maps. They may begin below: maps miss slow carriers."""
    for dot in np.flatnonzero(fit.located):
        corner = fit.position(np.full(len(fit.located), 0.5))
        if search.ladders[dot].crossings(corner, search.gates[dot])[0] > 0.6:
            raise NotTunable("The maps show an anticrossing below the first line that the line cuts find.")


def lines_for(state: Floats) -> Floats:
    """Return how many lines of each dot it takes to reach a state, with one to spare."""
    return np.maximum(state, 1) + 2


def count_in(scanner: Scanner, state: Floats, survey: DotSurvey | None = None) -> Plan[CellWalk]:
    """Show every dot empty, and count carriers in until the array is in `state`. Return the walk that ends there."""

    def climb(search: LadderSearch) -> Plan[CellWalk]:
        yield Stage("loading")
        walk = CellWalk(search)
        yield from walk.climb(state)
        return walk

    return with_ladders(scanner, lines_for(state), climb, survey)


def count_on_maps(scanner: Scanner, state: Floats) -> Plan[CapacitanceFit]:
    """Count carriers by the anticrossings alone, where the limits leave no room for line cuts. Return the fit."""
    fit = yield from find_corners(scanner, scanner.layout.position(scanner.start))
    yield from load(scanner, fit, state)
    return fit
