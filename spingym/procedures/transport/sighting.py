"""Scan around a place, and find the pair of bias triangles that is nearest to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, stats

from spingym.analysis.transport.frame import Frame, central_pair
from spingym.analysis.transport.picture import Picture
from spingym.devices import Description, Found, NotTunable, Plan
from spingym.scans import Floats

from .layout import PLUNGERS, pair_window, values_of, window, with_scales

# The high-resolution scan of van Esbroeck et al.
PIXELS = 32
# The low-resolution scan is this many windows wide, which is about one cell of the lattice, so it always has a pair.
_WIDE_WINDOWS = 2.0
# Its pixels a side, as in van Esbroeck et al.
_WIDE_PIXELS = 16
# A window is this many times the standard deviation of a pair's area, which leaves half a pair of room on each side.
_SPREADS_A_WINDOW = 6.8
# A pair's size changes with its brightness, so a window stands until it is wrong by this factor.
_WINDOW_TOLERANCE = 1.35
# Until a scan shows a pair, the window is tried at these multiples of its first guess.
_GUESSES = (1.0, 0.5, 2.0, 4.0, 0.25)
# What needs a window this many times larger than was tried is a bright region of the map, and no pair.
_MOST_GROWTH = 3.0
# A pair whose size has not held still after so many scans is taken as last seen.
_MOST_SIZINGS = 4
# This share of every row of a scan lies in the blockade, even beside a large pair.
_FLOOR_QUANTILE = 0.15
# A drift of less than this share of the pair's current, over a whole scan, changes nothing that is read from it.
_LEAST_DRIFT = 0.005
# A pair reaches this many windows from its centre.
PAIR_REACH = 0.3


@dataclass(frozen=True, eq=False)
class Sighting:
    """A pair of bias triangles in a scan.

    Attributes:
        picture: the scan, as current above the blockade.
        frame: where the pair lies in it, and its typical `current` (A).
    """

    picture: Picture
    frame: Frame

    @property
    def centre(self) -> Floats:
        """The plunger voltages at its centre."""
        return self.picture.position(self.frame.centre)

    @property
    def window(self) -> float:
        """The side (V) of a scan that holds this pair, with room around it."""
        return _SPREADS_A_WINDOW * float(np.mean(self.frame.spread * self.picture.pixel))

    def fits(self, side: float) -> bool:
        """Say whether a window of this side (V) suits the pair."""
        return 1 / _WINDOW_TOLERANCE < self.window / side < _WINDOW_TOLERANCE

    @property
    def is_whole(self) -> bool:
        """Whether the scan holds all of the pair. One that the frame cuts has a false centre and a false size."""
        ends = np.array([self.picture.x[[0, -1]], self.picture.y[[0, -1]]]).T
        return bool(np.abs(ends - self.centre).min() > PAIR_REACH * self.window)

    @property
    def blockade(self) -> Floats:
        """The plunger voltages at which the scan is darkest."""
        smooth = ndimage.uniform_filter(self.picture.values, 3, mode="nearest")
        return self.picture.position(np.unravel_index(smooth.argmin(), smooth.shape)[::-1])

    def levelled(self) -> "Sighting":
        """Return the pair with the drift of the amplifier's zero taken off, if the floor shows one from row to row."""
        values = self.picture.values
        rows = np.arange(len(values))
        floors = np.quantile(values, _FLOOR_QUANTILE, axis=1)
        drift = stats.theilslopes(floors, rows).slope * rows
        if abs(drift[-1]) < max(_LEAST_DRIFT * self.frame.current, 2 * self.picture.noise):
            return self
        values = values - drift[:, np.newaxis]
        floor = np.median(values[values < np.median(floors - drift) + 2 * self.picture.noise])
        return replace(self, picture=replace(self.picture, values=values - floor))

    @property
    def marks(self) -> Floats:
        """The same as a list of x and a list of y, for a note."""
        return self.centre[:, np.newaxis]


def sight(
    description: Description, barriers: Mapping[str, float], centre: Floats, windows: float, pixels: int
) -> Plan[Sighting | None]:
    """Scan so many windows around a place, and return the pair nearest to it. With none, a note says why."""
    scan = yield window(description, barriers, centre, windows * pair_window(description), pixels)
    if isinstance(found := central_pair(scan), str):
        yield Found(f"no triangles: {found}")
        return None
    sighting = Sighting(*found)
    yield Found("centre", *sighting.marks)
    return sighting


def sight_wide(description: Description, barriers: Mapping[str, float], centre: Floats) -> Plan[Sighting | None]:
    """Take the low-resolution scan around a place, and return the pair nearest to it."""
    return sight(description, barriers, centre, _WIDE_WINDOWS, _WIDE_PIXELS)


def find_pair(
    description: Description, start: Mapping[str, float], windows: float = 1.4, pixels: int = 16
) -> Plan[tuple[Sighting, float]]:
    """Find the pair of bias triangles that the plungers are on, and measure the window that it needs.

    The scale `pair_window` is only the first guess. A scan that shows too little is widened, and one in which the pair
    is too small is narrowed.

    Args:
        description: the device's.
        start: holds the plungers `LP` and `RP` (V). The bias must be on.
        windows: the side of each scan, in windows.
        pixels: to a window.

    Returns:
        The pair, and the side (V) of a scan that holds it with room around it.

    Raises:
        NotTunable: no scan showed a pair.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.transport import TransportSimulator
        >>> device = TransportSimulator(0)
        >>> device.place(device.truth.model.with_rates(device.description.vector({"bias": 5e-3}), [2e9, 5e8, 2e9]))
        >>> pair, side = run_plan(find_pair(device.description, {"LP": 0.0, "RP": 0.0}), device)
        >>> 0.02 < side < 0.05
        True
    """
    guess = pair_window(description)
    for factor in _GUESSES:
        if found := (yield from _size_up(description, values_of(PLUNGERS, start), factor * guess, windows, pixels)):
            return found
    sides = windows * guess * np.array(_GUESSES)
    raise NotTunable(
        f"There are no bias triangles around the start, in scans from {sides.min():.2g} to {sides.max():.2g} V wide. "
        "The bias may be off, or the barriers too far open or closed. Apply a bias, form a double dot, and put the "
        "plungers on a pair."
    )


def _size_up(
    description: Description, centre: Floats, guess: float, windows: float, pixels: int
) -> Plan[tuple[Sighting, float] | None]:
    """Scan until the window suits the pair. Return None if no pair shows, or if what shows grows with every scan."""
    side = guess
    widened = False
    for scans_left in reversed(range(_MOST_SIZINGS)):
        sized = with_scales(description, pair_window=side)
        if (sighting := (yield from sight(sized, {}, centre, windows, round(windows * pixels)))) is None:
            return None
        # Bands of cotunnelling make a pair look larger in every wider scan, so a whole one is widened only once.
        if sighting.is_whole and (sighting.fits(side) or (widened and sighting.window > side)):
            return sighting, side
        if sighting.window > _MOST_GROWTH * guess:
            return None
        if not scans_left:
            return sighting, side
        centre = sighting.centre
        # A pair that the frame cuts may be larger than it looks, but not smaller.
        if not sighting.fits(side) and (sighting.is_whole or sighting.window > side):
            widened = sighting.is_whole and sighting.window > side
            side = sighting.window
    return None
