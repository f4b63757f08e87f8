"""Retune the barriers on the bias triangles themselves, until a pair of the wanted brightness is in sight."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spingym.analysis.transport.frame import central_pair
from spingym.devices import Description, Found, Move, NotTunable, Plan
from spingym.scans import Floats, Scan

from .layout import BARRIERS, PLUNGERS, barriers_within, pair_window, values_of, window
from .sighting import Sighting

# The share of a pair's resistance that each barrier should have. A slow middle one keeps the lines apart.
RESISTANCE_SHARES = np.array([1, 5, 1]) / 7

# A map is this many windows wide, which holds a whole pair even in a wide cell.
_MAP_WINDOWS = 2.4
# These pixels a side put four across a pair.
_MAP_PIXELS = 19
# A map that shows no pair is widened by this factor.
_WIDER = 1.8
# With these pixels a side, it still puts three across a pair.
_WIDER_PIXELS = 26
# A pair with less than this share of the wanted current hides its blockade in the noise.
_DIMMEST = 0.4
# One with more than this loses its spin too soon.
_BRIGHTEST = 2.5
# The barriers move by at most so many e-folds between two maps.
_LONGEST_MOVE = 2.5
# So many maps allow for a wrong window, a wrong brightness and two weighings.
_MOST_MAPS = 12
# The brightness of a map with no pair is the mean of this many of its brightest pixels.
_BRIGHT_PIXELS = 6
# To weigh a barrier, it is closed by these e-folds in turn.
_WEIGHING_STEPS = (1.2, 2.6, 4.2, 6.0, 8.0, 10.5)
# Those maps need only meet a pair, so they have this many pixels a side.
_WEIGHING_PIXELS = 17
# A first map that misses the wanted current by this many e-folds shows that the barriers are not where they should be.
_SURPRISE = 2.0
# So does a weighing that moves a barrier by this many, and it is then done once more.
_FAR_OFF = 4.0
# A barrier is closed until this share of the current is left.
_LEFT = 0.3


@dataclass(frozen=True, eq=False)
class DoubleDot:
    """A pair of bias triangles in sight.

    Attributes:
        controls: those that show it, in SI units.
        sighting: the pair itself.
        window: the side (V) of a scan that holds it.
    """

    controls: Mapping[str, float]
    sighting: Sighting
    window: float


def form_double_dot(
    description: Description,
    at: Mapping[str, float],
    opening: Floats,
    current: float,
    zero: float,
    *,
    balance: bool = False,
) -> Plan[DoubleDot]:
    """Map the plungers, and move the barriers until the map shows a pair of the wanted brightness.

    A map that shows nothing is widened. If current flows but forms no pairs, each barrier is weighed and reset.

    Args:
        description: the device's. Its `pair_window` is the first guess of the window.
        at: controls that are thought to give a double dot, with the bias on.
        opening: the moves (V) that open each barrier by one e-fold, as `set_barriers` gives them.
        current: the wanted current (A) of a pair.
        zero: what the amplifier reads (A) with no current.
        balance: whether to weigh the barriers even if pairs show.

    Returns:
        The controls, the pair nearest to their plungers, and its window.

    Raises:
        NotTunable: no map showed such a pair.

    Examples:
        This pair starts ten times too bright.

        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.transport import TransportSimulator
        >>> device = TransportSimulator(0)
        >>> model = device.truth.model
        >>> bright = model.with_rates(device.description.vector({"bias": 5e-3}), [2e10, 5e9, 2e10])
        >>> at = device.description.named(bright)
        >>> opening = -np.linalg.inv(model.gating[:, :3])
        >>> dot = run_plan(form_double_dot(device.description, at, opening, 6e-11, 0.0), device)
        >>> 2e-11 < dot.sighting.frame.current < 1.5e-10
        True
    """
    at = dict(at)
    side = pair_window(description)
    centre = values_of(PLUNGERS, at)
    # The full bias goes on only once the barriers are closed, to spare the amplifier.
    yield Move(at={name: value for name, value in at.items() if name != "bias"})
    blank_maps = 0
    widened = False
    weighings = 0
    for count in range(_MOST_MAPS):
        width = _MAP_WINDOWS * side * (_WIDER if widened else 1.0)
        scan = yield window(description, at, centre, width, _WIDER_PIXELS if widened else _MAP_PIXELS)
        found = central_pair(scan)
        sighting = None if isinstance(found, str) else Sighting(*found)
        brightness = sighting.frame.current if sighting else _brightest(scan, zero)
        bright_enough = _DIMMEST < brightness / current < _BRIGHTEST
        e_folds = np.full(
            3, np.clip(math.log(current / brightness), -_LONGEST_MOVE, _LONGEST_MOVE) * (not bright_enough)
        )
        if count == 0 and abs(math.log(current / brightness)) > _SURPRISE and (sighting or brightness > current):
            balance = True
        if sighting is None:
            blank_maps += 1
            yield Found(f"no pair, and up to {brightness:.2g} A")
            if not widened and brightness < _BRIGHTEST * current:
                widened = True
                continue
        else:
            yield Found(f"a pair of {brightness:.2g} A", *sighting.marks)
            centre = sighting.centre
            fitted = sighting.fits(side) or not sighting.is_whole
            side = side if fitted else sighting.window
            widened = False
            if bright_enough and fitted and not balance:
                return DoubleDot(at, sighting, side)
        if bright_enough and weighings < 2 and (balance or sighting is None):
            shares = yield from _weigh_barriers(description, at, opening, centre, width, zero)
            e_folds = np.log(shares / RESISTANCE_SHARES * current / brightness)
            weighings += 1
            balance = weighings < 2 and bool(np.abs(e_folds).max() > _FAR_OFF)
        at |= barriers_within(description, values_of(BARRIERS, at) + opening @ e_folds)
    raise NotTunable(
        f"In {_MOST_MAPS} maps of the plungers, with the barriers retuned between them, no pair of bias triangles "
        f"settled near {current:.2g} A. {blank_maps} maps showed no pair, and the last reached {brightness:.2g} A. The "
        "plungers may lie in an empty region, or the bias may be too large. Form a double dot by hand, and enter at "
        "the stage blockade."
    )


def _brightest(scan: Scan, zero: float) -> float:
    return max(float(np.sort(np.abs(scan.values - zero), axis=None)[-_BRIGHT_PIXELS:].mean()), math.ulp(1e-6))


def _weigh_barriers(
    description: Description, at: Mapping[str, float], opening: Floats, centre: Floats, width: float, zero: float
) -> Plan[Floats]:
    """Return each barrier's share of the resistance, from how far it must close to take most of the current."""

    def brightness(e_folds: Floats) -> Plan[float]:
        barriers = barriers_within(description, values_of(BARRIERS, at) + opening @ e_folds)
        return _brightest((yield window(description, barriers, centre, width, _WEIGHING_PIXELS)), zero)

    before = yield from brightness(np.zeros(3))
    shares = np.empty(3)
    for barrier in range(3):
        for e_folds in _WEIGHING_STEPS:
            after = yield from brightness(-e_folds * np.eye(3)[barrier])
            if after < _LEFT * before:
                break
        # Closing a barrier by x e-folds adds exp(x) - 1 times its own resistance to the sum.
        shares[barrier] = (before / min(after, _LEFT * before) - 1) / math.expm1(e_folds)
    return shares / shares.sum()
