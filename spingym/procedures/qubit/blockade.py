"""Find Pauli blockade with one line through each pair, and the spot at which it reads a spin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spingym.devices import Description, Found, Line, NotTunable, Plan, Sweep
from spingym.scans import Floats

from ..transport.layout import at_plungers, pair_window
from ..transport.sighting import Sighting, sight
from .layout import PULSE_SHARE, Controls, leaking_field, scale

# A line crosses the pair, and this share of a window more at each end.
_MARGIN = 0.1
# Its step, as a share of a window, is about the base line's width.
_LINE_STEP = 1 / 48
# A short line has this share of those points.
_SHORT = 0.6
# A triangle has a `pointing` of about 2, and noise gives a patch with no tips less than this.
_CLEAR_POINTING = 0.7
# The pair begins where its current reaches this share of its largest.
_EDGE = 0.15
# A line has missed its pair if it meets less than this share of the first pair's current.
_MISSED = 0.3
# A pair that was missed is looked for in a map of so many windows and pixels.
_RECENTRING_MAP = (1.3, 13)
# The blockade must take this share of the current. A field beside the dip's middle takes no more.
_LEAST_SHARE = 0.3
# It must do so over this many points in a row.
_STRETCH = 3
# Noise does not reach this many sigma in the thousand points of a search.
_LEAST_SIGMAS = 5.0
# A pair that only moved, as by a charge switch, gains elsewhere at least this share of what it loses.
_MOVED = 0.6
# A charge switches if a line that is repeated at once changes anywhere by this share of its largest current.
_SWITCH_SHARE = 0.25
# The sweep through the dip has this many fields, which lie closer than its width.
_DIP_FIELDS = 21
# It reads each for this many times the usual time, which the slow magnet makes nearly free.
_DIP_PATIENCE = 2
# In the dip, the current is at most this share of that on either side.
_DIP_SHARE = 0.7
# The spot lies this share of the way from the base line to the end of the blockade.
_INTO_GAP = 0.4
# The scale `pulse` stands if it is within this factor of what the pair's size suggests.
_PULSE_TOLERANCE = 1.3
# A sweep of RP through the spot takes steps of this share of a window.
_SWEEP_STEP = 1 / 64


@dataclass(frozen=True, eq=False)
class DetuningLine:
    """A line through a pair, along its detuning axis and towards its tips.

    Attributes:
        aside: from the pair's centre to the line (V on LP and RP).
        direction: of the line, with length 1.
        offsets: its points (V).
        pair: the map that it was drawn in, which gives the current's sign, size and noise.
        to_tips: whether it crosses the whole pair.
    """

    aside: Floats
    direction: Floats
    offsets: Floats
    pair: Sighting
    to_tips: bool = True

    @classmethod
    def through(cls, pair: Sighting, window: float, *, short: bool = False) -> "DetuningLine":
        """Return the line that meets most current, since one through the centre may pass between the two triangles.

        A `short` one stops past the first excited line, if the map shows clearly at which end the base lies.
        """
        picture = pair.picture
        # In units of its own spreads a pair is symmetric, so its base and its axis are the two diagonals.
        along = pair.frame.spread * picture.pixel
        along /= np.linalg.norm(along)
        direction = along * (-1, 1) * pair.frame.side
        grid = np.linspace(-window / 2, window / 2, 49)
        asides = np.linspace(-window / 4, window / 4, 13)
        places = pair.centre + asides[:, np.newaxis, np.newaxis] * along + grid[:, np.newaxis] * direction
        current = picture.sample((places - picture.position((0, 0))) / picture.pixel, blur=0.7)
        best = int(ndimage.uniform_filter1d(current.sum(axis=1), 3).argmax())
        # The line ends at the first blockade on either side, short of any neighbour.
        stretches = ndimage.label(current[best] > _EDGE * current[best].max())[0]
        nearest = min(np.flatnonzero(stretches), key=lambda index: abs(grid[index]), default=0)
        start, stop = grid[stretches == stretches[nearest]][[0, -1]] + _MARGIN * window * np.array([-1, 1])
        offsets = np.linspace(start, stop, round((stop - start) / (_LINE_STEP * window)) + 1, dtype=float)
        if short and abs(pair.frame.pointing) > _CLEAR_POINTING:
            return cls(asides[best] * along, direction, offsets[: round(_SHORT * len(offsets))], pair, to_tips=False)
        return cls(asides[best] * along, direction, offsets, pair)

    def place(self, centre: Floats, offset: float) -> dict[str, float]:
        """Return the plungers at one point of the line through the pair at `centre`."""
        return at_plungers(centre + self.aside + offset * self.direction)

    def measure(self, at: Controls, centre: Floats) -> Plan[Floats]:
        """Return the current (A) along the line through the pair at `centre`, above the blockade at its ends."""
        sweep = Sweep(at_plungers(self.direction), self.offsets[0], self.offsets[-1], len(self.offsets))
        current = self.pair.picture.sign * (yield Line(sweep, at={**at, **self.place(centre, 0.0)})).values
        return current - min(current[:3].mean(), current[-3:].mean())


@dataclass(frozen=True, eq=False)
class Suppression:
    """A pair that loses current near its base line in one field.

    Attributes:
        centre: its plunger voltages.
        bright: the current along the line in the field that lets more through.
        lost: what the other field takes from it (A), over one stretch of the line.
    """

    centre: Floats
    bright: Floats
    lost: Floats

    @property
    def share(self) -> float:
        """The share of the current that is lost."""
        return float(self.lost.sum() / self.bright[self.lost > 0].sum())


@dataclass(frozen=True)
class ReadoutSpot:
    """Where a blockaded pair reads a spin.

    Attributes:
        controls: with the plungers on the spot and the pulse off.
        pulse: the step (V) on RP that leads from there into Coulomb blockade.
        dip: the field (T) at which the blockade is deepest.
    """

    controls: Controls
    pulse: float
    dip: float


def screen_pairs(
    description: Description, at: Controls, line: DetuningLine, centres: Sequence[Floats], fields: Sequence[float]
) -> Plan[list[Suppression]]:
    """Cut through each pair in the field of `at`, and then in one of `fields` (T) after another until some differ.

    Return those that do, the clearest first. All pairs share each trip of the magnet.
    """
    noise = line.pair.picture.noise
    leaking = []
    for centre in centres:
        bright = yield from line.measure(at, centre)
        cut_off = max(bright[0], bright[-1] * line.to_tips) > _MISSED * bright.max()
        missed = cut_off or bright.max() < _MISSED * line.pair.frame.current
        if missed and (pair := (yield from sight(description, at, centre, *_RECENTRING_MAP))):
            centre = pair.centre
            bright = yield from line.measure(at, centre)
        if bright.max() > 2 * _LEAST_SIGMAS * noise:
            leaking.append((centre, bright))
    suppressed = []
    for field in fields:
        leaking.reverse()
        for centre, first in leaking:
            in_field = {**at, "field": description.clip("field", field)}
            second = yield from line.measure(in_field, centre)
            # The first field may be the one that lies in the dip.
            bright, dark = (first, second) if first.sum() >= second.sum() else (second, first)
            if not (lost := _lost(bright, dark, noise)).any():
                continue
            changed = np.abs((yield from line.measure(in_field, centre)) - second)
            if changed.max() > _SWITCH_SHARE * second.max() + _LEAST_SIGMAS * math.sqrt(2) * noise:
                yield Found("charge switch", x=[float(line.offsets[changed.argmax()])])
                continue
            yield Found("blockade", x=[float(line.offsets[end]) for end in np.flatnonzero(lost)[[0, -1]]])
            suppressed.append(Suppression(centre, bright, lost))
        if suppressed:
            break
    return sorted(suppressed, key=lambda each: -each.share)


def _lost(bright: Floats, dark: Floats, noise: float) -> Floats:
    """Return the current that the dark field takes from one stretch of the pair, and zero elsewhere."""
    lost, flowing = (ndimage.uniform_filter1d(values, _STRETCH) for values in (bright - dark, bright))
    clear = (lost > _LEAST_SHARE * flowing) & (lost > _LEAST_SIGMAS * noise * math.sqrt(2 / _STRETCH))
    # A field cannot take more than there is. Where it seems to, the blockade's own level has moved.
    clear &= lost < flowing + _LEAST_SIGMAS * noise / 2
    clear &= flowing > _LEAST_SIGMAS * noise
    if not clear.any() or np.minimum(lost, 0).sum() < -_MOVED * lost[clear].sum() - _LEAST_SIGMAS * noise:
        return np.zeros(len(bright))
    stretches = ndimage.label(clear)[0]
    return np.where(stretches == stretches[np.argmax(lost * clear)], lost, 0.0)


def check_dip(description: Description, at: Controls, line: DetuningLine, pair: Suppression) -> Plan[ReadoutSpot]:
    """Sweep the field on a pair's base line, and return its readout spot if the current dips and comes back.

    An orbital that moves with the field changes the current one way only. That raises `NotTunable`.
    """
    high = leaking_field(description)
    low = description.clip("field", -high)
    longer = _DIP_PATIENCE * description.integration
    outside = line.place(pair.centre, line.offsets[0 if pair.bright[0] < pair.bright[-1] else -1])
    on_base = line.place(pair.centre, line.offsets[pair.lost.argmax()])
    scan = yield Line(Sweep("field", low, high, _DIP_FIELDS), at={**at, **on_base}, integration=longer)
    floor = yield Line(Sweep("field", high, 0.999 * high, _STRETCH), at=outside, integration=longer)
    current = ndimage.gaussian_filter1d(line.pair.picture.sign * (scan.values - floor.values.mean()), 0.7)
    deepest = int(current.argmin())
    # A magnet that cannot reverse shows only one side of the dip.
    sides = [current[deepest:].max(), *[current[: deepest + 1].max()] * (low * high < 0)]
    if current[deepest] > min(_DIP_SHARE * min(sides), min(sides) - _LEAST_SIGMAS * line.pair.picture.noise / 2):
        raise NotTunable(
            f"A pair lost {pair.share:.0%} of its base line's current in one field. From {low:g} to {high:g} T that "
            "current has no dip with a rise on either side. A charge switch or an orbital may have changed it."
        )
    depths = np.maximum((current[deepest] + min(sides)) / 2 - current, 0)
    dip = float(np.average(scan.x.values, weights=depths))
    yield Found("deepest blockade", x=[dip])
    # The base line loses most current. The gap behind it, towards the rest of the pair, tolerates more drift.
    base = np.average(line.offsets, weights=pair.lost**2)
    rest = np.maximum(pair.bright - pair.lost / pair.share, 0)
    to_tips = np.average(line.offsets, weights=rest**2 + 1e-40) - base if line.to_tips else 1.0
    end = line.offsets[pair.lost > 0][-1 if to_tips > 0 else 0]
    spot = line.place(pair.centre, base + _INTO_GAP * (end - base))
    suggested = PULSE_SHARE * pair_window(description)
    size = np.clip(abs(scale(description, "pulse")), suggested / _PULSE_TOLERANCE, suggested * _PULSE_TOLERANCE)
    pulse = description.clip("pulse", math.copysign(size, -to_tips * line.direction[1]))
    return ReadoutSpot({**at, **spot, "field": high}, pulse, dip)


def follow_spot(description: Description, spot: ReadoutSpot) -> Plan[Controls]:
    """Sweep RP through the spot without and with the pulse, and return the controls with the pulse on the spot.

    The pulsed sweep is two copies of the plain one. The copy that lies on the pulse's side is the readout stage.
    """
    here = spot.controls["RP"]
    step = math.copysign(_SWEEP_STEP * pair_window(description), spot.pulse)
    reach = round(spot.pulse / step)
    if reach < 2:
        raise NotTunable(f"The limits allow a pulse of only {spot.pulse:g} V, which does not leave the base line.")

    def sweep(at: Controls, first: int, last: int) -> Line:
        return Line(Sweep("RP", here + first * step, here + last * step, last - first + 1), at=at)

    plain = (yield sweep(spot.controls, -2 * reach, reach // 2)).values
    pulsed = (yield sweep({**spot.controls, "pulse": spot.pulse}, -reach // 2, 3 * reach // 2)).values
    places = np.arange(-reach // 2, 3 * reach // 2 + 1)

    def copies(shifts: np.ndarray) -> np.ndarray:
        return np.interp(places - shifts[:, np.newaxis], np.arange(-2 * reach, reach // 2 + 1), plain)

    ahead = np.arange(0, reach, 0.25)
    behind = np.arange(-reach, 0, 0.5)
    misfit = ((copies(ahead)[:, np.newaxis] + copies(behind)) / 2 - pulsed).var(axis=2).min(axis=1)
    moved = here + step * float(ahead[misfit.argmin()])
    yield Found("readout spot", x=[moved])
    return {**spot.controls, "RP": moved, "pulse": spot.pulse}
