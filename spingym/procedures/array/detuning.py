"""Sweep across the line between two dots, and read their tunnel coupling from its width.

A wide sweep finds the line, and gives the height of its step and the slope of the background. A close sweep then has
only the width to tell, which takes a tenth of the time that it would with all three unknown.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import Polynomial

from spingym.analysis.fits.interdot_line import Hop, Measured, fit_hop
from spingym.devices import Found, Plan
from spingym.scans import Floats

from .electrostatics import Electrostatics
from .line_shape import LONGEST_LOOK, Broadening, mean_of
from .sensing import ChargeSensor

# The readings of one sweep. So few keep it quicker than most traps.
SWEEP_POINTS = 44
# These first readings are left out, since a slow amplifier still remembers the end of the sweep before.
FLYBACK_POINTS = 3
# A wide look reaches this many times the larger of t and kT each way, where the step's tails have died out.
_WIDE = 35.0
# It reaches from this share of a charging energy to that, which stops short of the pair's next line.
_WIDE_LIMITS = (0.18, 0.45)
# A close look reaches this many times that width. Further out, readings tell the height and no longer the width.
_CLOSE = 2.4
# On top, it reaches this many times the line's wander.
_WANDERS = 2.4
# An error in the height makes the coupling wrong by up to this many times as much.
_MOST_LEVERAGE = 4.0
# The sensor's flank is calibrated this many times as precisely as the coupling, so that it adds little to the error.
_FINER_FLANK = 6.0
# That is done at a detuning of this many cells, which is several widths of the line.
_BESIDE = 0.15
# A step of this height (widths of the sensor's peak) needs the fewest repeats. Half as high takes four times as many.
_CLEAR_STEP = 0.06
# The fewest repeats of a sweep, whose scatter still gives a usable error.
_FEWEST_REPEATS = 20
# A coupling is measured in at most this many looks.
_MOST_LOOKS = 80
# After this many looks that show no line, and one for every two that do, it is given up.
_MOST_MISSES = 1
# A coupling that is further from its target than this many standard errors needs no more looks.
_SURELY_OFF = 4.0
# A line's step is the difference of the two dots' steps. One that is off by this share of theirs is something else.
_OTHER_STEP = 0.35
# If a step's height is this many standard errors from what it was, it has changed.
_CHANGED = 4.0
# The multiples of this number, less their whole parts, spread evenly from 0 to 1.
_GOLDEN = (math.sqrt(5) - 1) / 2


def _mean_coupling(looks: list[Hop], factors: Floats | float = 1.0) -> Measured:
    """Return the mean coupling of some looks, each times its factor, and weighed by its number of sweeps.

    A look's own error is no fair weight, since a line that seems narrow by chance also seems well measured.
    """
    values, errors = np.array([look.coupling for look in looks]).T
    repeats = np.array([look.repeats for look in looks])
    of_one_sweep = math.sqrt(np.average(errors**2 * repeats, weights=repeats))
    return mean_of(list(map(Measured, values * factors, of_one_sweep / np.sqrt(repeats))))


@dataclass(eq=False)
class PairLine:
    """The line between two neighbouring dots, at one place.

    Attributes:
        sensor: on its flank there.
        fit: in which both dots are measured.
        pair: the index of the first dot.
        position: where the line is expected, which counts as zero detuning.
        broadening: what widens it.
        wide_looks: those so far at this line, with its barrier about where it is now. New ones are added.
        aside: a move that should leave the line as it is. Each wide look is taken at another share of it, from -1 to 1.
            Close looks stay there, since errors of the virtual gates do move the line a little.
        flank: the calibration of the sensor there, once `measure` has taken it.
    """

    sensor: ChargeSensor
    fit: Electrostatics
    pair: int
    position: Floats
    broadening: Broadening
    wide_looks: list[Hop] = field(default_factory=list)
    aside: Floats | float = 0.0
    flank: Polynomial = field(default_factory=Polynomial.identity)
    _share: float = 0.0

    def measure(
        self, guess: float, precision: float, target: float | None = None, *, ratio: bool = False
    ) -> Plan[Hop | None]:
        """Look at the line until its coupling is known well enough.

        Args:
            guess: about the coupling (eV).
            precision: the standard error to average down to, as a share of the coupling.
            target: a coupling (eV). The averaging stops as soon as the result clearly differs from it.
            ratio: whether only the ratio to an earlier result counts, in which the error of the height cancels.

        Returns:
            The line with the mean of the couplings, or None if none shows.
        """
        self._share = 2 * _GOLDEN * len(self.wide_looks)
        close_looks: list[Hop] = []
        line: Hop | None = None
        misses = 0
        wide = True
        doubted = False
        repeats = self.usual_repeats
        yield from self._calibrate(precision)
        for _ in range(_MOST_LOOKS):
            if line is None or wide:
                hop = yield from self._look_widely(line.coupling.value if line else guess, repeats)
            else:
                hop = yield from self._look_closely(line, repeats)
            if hop is None:
                misses += 1
                if misses > _MOST_MISSES + len(close_looks) / 2:
                    return None
                # The line may have jumped, be fainter or wider than was thought, or the sensor be off its flank.
                wide = True
                guess *= 2
                repeats = 4 * self.usual_repeats
                yield from self.sensor.follow(self.position)
                yield from self._calibrate(precision)
                continue
            if wide and self._has_changed(hop.height):
                # A stray dot may have spoilt one look. After two, the earlier ones and a ratio to them no longer hold.
                if doubted := not doubted:
                    continue
                self.wide_looks.clear()
                close_looks.clear()
                ratio = False
            doubted = False
            self.wide_looks += [hop] if wide else []
            close_looks += [] if wide else [hop]
            line, from_height = self._combined(hop, close_looks)
            if ratio and close_looks:
                line = line._replace(coupling=_mean_coupling(close_looks))
                from_height = 0.0
            value, error = line.coupling
            # Below kT, a line's width says little about the coupling, however long it is averaged.
            wanted = precision * max(value, target or 0.0, self.broadening.thermal)
            if target is not None and abs(value - target) > _SURELY_OFF * error + precision * target:
                wanted = max(wanted, abs(value - target) / _SURELY_OFF**2)
            if error < wanted and (close_looks or target is None or abs(value - target) > _SURELY_OFF * error):
                break
            wide = bool(close_looks) and 2 * from_height**2 > error**2
            repeats = self._repeats_needed(line, close_looks, from_height, wanted, wide=wide)
        return line

    def _calibrate(self, precision: float) -> Plan[None]:
        # The sensor's plunger pulls on the dots a little, so on the line itself its sweep would move the carrier.
        beside = self.position - _BESIDE * self.fit.cell(self.pair) * self._along
        self.flank = yield from self.sensor.calibrate(beside, precision / _FINER_FLANK)

    @property
    def _along(self) -> Floats:
        """The move that detunes the two dots by as much as one volt on the first one's plunger."""
        first, second = np.eye(self.fit.dots)[self.pair : self.pair + 2]
        lever_arm = self.fit.lever_arms[self.pair, self.pair]
        return self.fit.move(np.zeros(self.fit.dots + 1), lever_arm * (first - second) / 2)

    def _has_changed(self, height: Measured) -> bool:
        if not self.wide_looks:
            return False
        before = mean_of([look.height for look in self.wide_looks])
        return abs(height.value - before.value) > _CHANGED * math.hypot(height.error, before.error)

    def _combined(self, latest: Hop, close_looks: list[Hop]) -> tuple[Hop, float]:
        """Return the line as all looks give it, and the part (eV) of its coupling's error that is the height's."""
        height = mean_of([look.height for look in self.wide_looks])
        weights = [look.height.error**-2 for look in self.wide_looks]
        slope = float(np.average([look.slope for look in self.wide_looks], weights=weights))
        line = latest._replace(height=height, slope=slope)
        if not close_looks:
            return line, 0.0
        # Each was fitted with the height as it was known then.
        leverages = np.clip([look.leverage for look in close_looks], 0.0, _MOST_LEVERAGE)
        ratios = np.abs([height.value / look.height.value for look in close_looks])
        value, error = _mean_coupling(close_looks, ratios**leverages)
        from_height = value * abs(leverages[-1] * height.error / height.value)
        return line._replace(coupling=Measured(value, math.hypot(error, from_height))), from_height

    def _repeats_needed(
        self, line: Hop, close_looks: list[Hop], from_height: float, wanted: float, *, wide: bool
    ) -> int:
        """Return how many more wide or close sweeps bring their part of the error down to its share of `wanted`."""
        if not close_looks:
            return self.usual_repeats
        variance = from_height**2 if wide else line.coupling.error**2 - from_height**2
        share = max(wanted**2 / 2, wanted**2 - (line.coupling.error**2 - variance))
        so_far = sum(look.repeats for look in (self.wide_looks if wide else close_looks))
        return math.ceil(so_far * (1.2 * variance / share - 1))

    def _look_widely(self, coupling: float, repeats: int) -> Plan[Hop | None]:
        """Find the line and its height. Return None unless a carrier is seen to hop between the two dots."""
        charging = float(np.diag(self.fit.charging)[self.pair : self.pair + 2].mean())
        reach = charging * float(np.clip(_WIDE * max(coupling, self.broadening.thermal) / charging, *_WIDE_LIMITS))
        self._share = (self._share + 1 + 2 * _GOLDEN) % 2 - 1
        detunings, shifts, wander = yield from self.sweep(0.0, reach, repeats)
        hop = fit_hop(detunings, shifts, self.broadening.thermal, wander)
        steps = self.fit.steps[self.pair : self.pair + 2]
        if hop is None or abs(hop.height.value - (steps[0] - steps[1])) > _OTHER_STEP * steps.mean():
            return None
        yield Found("transition", x=[hop.centre / self.fit.lever_arms[self.pair, self.pair]])
        # Between two readings of so wide a sweep, a narrow line may fit as any narrower one.
        least = (detunings[1] - detunings[0]) / 3
        if hop.coupling.value < least:
            return hop._replace(coupling=Measured(least, least))
        return hop

    def _look_closely(self, line: Hop, repeats: int) -> Plan[Hop | None]:
        longest = self.broadening.longest_look
        reach = _CLOSE * max(line.coupling.value, self.broadening.thermal) + _WANDERS * self.broadening.wander(longest)
        # A look must show its line clearly, however noisy the charges are. A fit to mostly noise comes out too narrow.
        repeats = min(repeats, max(round(longest / (SWEEP_POINTS * self.sensor.pixel)), self.usual_repeats))
        reach = min(reach, _WIDE_LIMITS[1] * self.fit.charging[self.pair, self.pair])
        detunings, shifts, wander = yield from self.sweep(line.centre, reach, repeats)
        hop = fit_hop(detunings, shifts, self.broadening.thermal, wander, known=line)
        if hop:
            sides = np.array([-1, 1]) / self.fit.lever_arms[self.pair, self.pair]
            centre = hop.centre * sides[1]
            value, error = hop.coupling
            label = f"±2t of B{self.pair + 1}: t = {value * 1e6:.1f} ± {error * 1e6:.1f} µeV"
            yield Found(label, x=centre + 2 * value * sides)
            yield Found("±kT", x=centre + self.broadening.thermal * sides)
        return hop

    def sweep(self, middle: float, reach: float, repeats: int) -> Plan[tuple[Floats, Floats, float]]:
        """Raise the first dot and lower the second alike, over a `reach` (eV) each way from the detuning `middle`.

        Returns:
            The detunings (eV), the sensor's shifts with one row a repeat, and the line's wander (eV) in that time.
        """
        step = 2 * reach / (SWEEP_POINTS - FLYBACK_POINTS - 1)
        detunings = middle + reach - step * np.arange(SWEEP_POINTS)[::-1]
        offsets = detunings / self.fit.lever_arms[self.pair, self.pair]
        seconds = min(repeats * SWEEP_POINTS * self.sensor.pixel, LONGEST_LOOK)
        pixel = self.sensor.pixel
        repeats = max(round(seconds / (SWEEP_POINTS * pixel)), _FEWEST_REPEATS)
        centre = self.position + self._share * self.aside
        shifts = yield from self.sensor.sweep(centre, self._along, offsets, repeats, pixel)
        wander = self.broadening.wander(repeats * SWEEP_POINTS * pixel)
        return detunings[FLYBACK_POINTS:], np.asarray(self.flank(shifts[:, FLYBACK_POINTS:]), float), wander

    @property
    def usual_repeats(self) -> int:
        """How many sweeps should show the line clearly, by its height so far or else by the two dots' steps."""
        steps = self.fit.steps[self.pair : self.pair + 2]
        # The difference of two measured steps may come out near zero by chance.
        apart = max(float(np.ptp(steps)), float(steps.min()) / 6)
        height = self.wide_looks[-1].height.value if self.wide_looks else apart
        return round(_FEWEST_REPEATS * max(_CLEAR_STEP / abs(height), 1.0) ** 2)
