"""Compare a pair's base separation with the best in a box, by narrow maps on a grid of barrier voltages.

This confirms `BarrierSplit`, so it shares with that recipe only how the pair is found and followed. The recipe reads
three points of a cut, rests on the base line to see a switch, and searches by a Gaussian process. Here the lines of a
fine map place a strip across both triangles, whole profiles are scored, a switch shows as a strip that does not repeat,
and the search visits the whole box.
"""

import contextlib
import itertools
import math
from collections.abc import Mapping

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import savgol_filter

from spingym.analysis.transport.separation import base_separation
from spingym.analysis.transport.shape import shape_of
from spingym.devices import Description, Found, Line, NotTunable, Plan, Sweep
from spingym.scans import Floats

from .cut import TRIANGLE_MIDDLE, without_glitches
from .layout import BARRIERS, PLUNGERS, at_barriers, at_plungers, limits_of, values_of
from .sighting import PIXELS, Sighting
from .tracker import Tracker, start_tracking

# A strip reaches from well outside the base line to past the first excited line, in shares of the detuning axis.
_DETUNINGS = np.linspace(-0.45, 0.75, 75)
# So many of its first points lie in the blockade.
_OUTSIDE = 8
# They do not if they vary by this share of the strip's largest current, beyond their noise.
_FLAT_SHARE = 0.03
# A parabola through this many points smooths a profile, and keeps the height of its lines.
_SMOOTHING = 5
# The pair is mapped first unless its place is known to this many windows.
_SURE = 0.03
# A repeat differs by a switch if it does so anywhere by this share of the largest current.
_JUMP_SHARE = 0.25
# Noise makes readings differ by up to this many sigma.
_NOISE_SIGMAS = 6.0
# Charge noise moves a line by up to a point to either side, which is no switch.
_JITTER = 3
# The strips that decide are taken this many times, which a switch cannot pass unseen.
_DECIDING_PASSES = 4
# Their readings are this many times longer than usual.
_LONGER = 3
# A strip with less than this share of the best separation so far is not repeated. It cannot be the best.
_CONTENDER = 0.7
# The grid over the box has this many points a side.
_GRID = 4
# Rounds of refinement follow, each with a step (shares of the box) and the number of best points that it goes from.
_ROUNDS = ((1 / 6, 4), (1 / 6, 2), (1 / 12, 2), (1 / 12, 1))
# So many of the best points are measured afresh, since the highest of many noisy readings is too high.
_FINALISTS = 3


def share_of_best(
    description: Description, at: Mapping[str, float], box: Mapping[str, tuple[float, float]]
) -> Plan[float]:
    """Compare a pair's base separation with the best that a grid over the box, and finer steps from it, can find.

    Args:
        description: the device's.
        at: the barriers and the plungers (V), with the plungers on the pair. The bias must be on.
        box: the lowest and the highest voltage of each barrier.

    Returns:
        The separation at `at` over that best. It is 0 with no pair, no valley or a charge switch.

    Examples:
        A middle barrier that is too open fills the valley.

        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.transport import TransportSimulator
        >>> device = TransportSimulator(0, "easy")
        >>> device.place(device.truth.model.with_rates(device.description.vector({"bias": 5e-3}), [2e9, 2e9, 2e9]))
        >>> at = device.description.named(device.position())
        >>> box = {gate: (at[gate] - 0.05, at[gate] + 0.05) for gate in ("LB", "MB", "RB")}
        >>> 0.2 < run_plan(share_of_best(device.description, at, box), device) < 0.6
        True
    """
    with contextlib.suppress(NotTunable):
        pair, _, tracker = yield from start_tracking(description, at, PIXELS)
        strips = _Strips(tracker, pair)
        here = values_of(BARRIERS, at)
        if (own := (yield from strips.deciding_separation(here))) <= 1:
            return 0.0
        best = own
        for barriers in (yield from _search(strips, np.array([box[name] for name in BARRIERS]), here, own)):
            best = max(best, (yield from strips.deciding_separation(barriers)))
        yield Found(f"base separation {own:.2f}, and at best {best:.2f}")
        return own / best
    return 0.0


class _Strips:
    """Maps one pair in two rows, which run along the detuning axis through the middle of either triangle."""

    def __init__(self, tracker: Tracker, pair: Sighting) -> None:
        shape = shape_of(pair.picture, pair.frame)
        ends = shape.lines[0]
        base, tips = shape.axis
        self._tracker = tracker
        self._picture = pair.picture
        self._axis = tips - base
        self._bases = base - pair.centre + np.outer([-TRIANGLE_MIDDLE, TRIANGLE_MIDDLE], ends[1] - ends[0])

    def separation(self, barriers: Floats, best: float) -> Plan[float]:
        """Return the separation: 1 with no valley, and 0 if it comes near the `best` so far but does not repeat."""
        if (first := (yield from self._first_strip(barriers))) is None:
            return 1.0
        if (separation := self._score([first])) < _CONTENDER * best:
            return separation
        return self._score([first, (yield from self._strip(barriers))])

    def deciding_separation(self, barriers: Floats) -> Plan[float]:
        """Return the same from more and longer readings."""
        if (yield from self._first_strip(barriers)) is None:
            return 1.0
        strips = []
        for _ in range(_DECIDING_PASSES):
            strips.append((yield from self._strip(barriers, _LONGER)))
        return self._score(strips)

    def _first_strip(self, barriers: Floats) -> Plan[Floats | None]:
        """Return a strip that leads from the blockade onto the pair. Map the pair first if one does not."""
        if self._tracker.uncertainty(barriers) < _SURE and self._is_on_pair(
            strip := (yield from self._strip(barriers))
        ):
            return strip
        if (yield from self._tracker.find(barriers)) and self._is_on_pair(strip := (yield from self._strip(barriers))):
            return strip
        return None

    def _is_on_pair(self, strip: Floats) -> bool:
        scatter = _NOISE_SIGMAS * self._picture.noise
        # The highest and the lowest reading may be glitches.
        outside = np.sort(strip[:, :_OUTSIDE], axis=None)[1:-1]
        return bool(strip.max() > scatter and np.ptp(outside) < _FLAT_SHARE * strip.max() + scatter)

    def _strip(self, barriers: Floats, longer: float = 1.0) -> Plan[Floats]:
        """Return the current (A) above the blockade, in one row for each triangle."""
        description = self._tracker.description
        rows = np.zeros((2, len(_DETUNINGS)))
        for row, base in zip(rows, self._tracker.centre(barriers) + self._bases, strict=True):
            first, last = np.clip(base + np.outer(_DETUNINGS[[0, -1]], self._axis), *limits_of(PLUNGERS, description))
            if (last - first).any():
                sweep = Sweep(at_plungers(last - first), 0.0, 1.0, len(row))
                at = at_barriers(barriers) | at_plungers(first)
                readings = (yield Line(sweep, at=at, integration=longer * description.integration)).values
                current = self._picture.sign * (readings - np.median(readings[:_OUTSIDE]))
                row[:] = without_glitches(current, self._picture.noise)
        return rows

    def _score(self, strips: list[Floats]) -> float:
        """Return the mean separation of both triangles in some passes of one strip, or 0 if the passes differ."""
        noise = self._picture.noise
        unmatched = np.max(strips, axis=0) - maximum_filter1d(strips, _JITTER).min(axis=0)
        if unmatched.max() > _JUMP_SHARE * np.max(strips) + _NOISE_SIGMAS * noise:
            return 0.0
        if not all(map(self._is_on_pair, strips)):
            return 1.0
        profiles = savgol_filter(np.median(strips, axis=0), _SMOOTHING, 2, mode="nearest")
        return math.sqrt(math.prod(base_separation(profile, noise) for profile in profiles))


def _search(strips: _Strips, box: Floats, here: Floats, own: float) -> Plan[list[Floats]]:
    """Return the barrier voltages with the widest separations. `box` has a row of both ends for each barrier."""
    seen = {tuple(here): own}

    def visit(barriers: Floats) -> Plan[None]:
        barriers = np.clip(barriers, *box.T)
        if not np.isclose(list(seen), barriers, rtol=0, atol=1e-9).all(axis=1).any():
            seen[tuple(barriers)] = yield from strips.separation(barriers, max(seen.values()))

    def ranking() -> list[Floats]:
        return [np.array(barriers) for barriers in sorted(seen, key=seen.__getitem__, reverse=True)]

    for barriers in itertools.product(*(np.linspace(low, high, _GRID) for low, high in box)):
        yield from visit(np.array(barriers))
    for step, leaders in _ROUNDS:
        for barriers, move, side in itertools.product(
            ranking()[:leaders], np.diag(step * np.ptp(box, axis=1)), (1, -1)
        ):
            yield from visit(barriers + side * move)
    return ranking()[:_FINALISTS]
