"""Find the read level and window of the highest visibility, by bracketing both spin levels and fitting their rates."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from spingym.devices import Description, NotTunable, Plan, Stage

from .blips import READ_STAGE, BlipDetector, BlipTimes
from .control import PulseTiming, measure_control
from .criteria import LEAST_VISIBILITY, TOLERANCE, read_gate, readout_box
from .shots import GLANCE, PulseCycle
from .spin_fit import THERMAL_SHARE, BlipFit, ReadoutBox
from .tunnel_rate import TunnelRates, measure_tunnel_rates

# This many shots give a share to 0.035.
BATCH_SHOTS = 200
# This many are enough to tell on which side of an edge a level lies.
_BRACKET_SHOTS = 50
# The share of shots with a blip falls from 1 to about a half where spin down sinks below the Fermi energy, and to 0
# where spin up does. Below this share, it has passed the second edge.
_TRAPPED_SHARE = 0.1
# Between the two edges about half of the shots blip, and fewer than this share.
_PLATEAU_SHARE = 0.65
# Both edges are bracketed to this distance between places, which is about 2 kT.
_BRACKET = 1 / 15
# Shots are taken in turn at the best level (None), and where a spin lies this deep (kT) below the Fermi energy. Thermal
# blips of spin down at two depths give kT, and spin up that is half trapped gives the splitting.
_TURNS = (("down", 3.5), ("up", 1.0), None, ("down", 1.5))
# Thermal blips give kT if they were counted in both ranges between these depths (kT) of spin down.
_THERMAL_DEPTHS = (0.0, 2.5, 5.0)
# The search ends after this many batches near the best level.
_MOST_BATCHES = 23
# A fit that is unsure after this many needs rare thermal blips, so the later batches have three times the shots.
_SMALL_BATCHES = 12
# The search ends sooner once the best point is this sure, as a share of the tolerance.
_SURE = 0.6
# A batch must have been taken within this many kT of that point.
_MEASURED_NEAR = 0.7
# A larger misfit than this means that the levels have jumped, or that the master equation does not hold.
_MOST_MISFIT = 2.5
# This deep (kT) below the Fermi energy, spin down leaves at an eighth of its bare rate.
_TRAPPED_DEPTH = 2.0
# Early blips show a spin from this many standard errors.
_SPIN_SIGNAL = 6.0
# The spin is left to relax for at most this many tunnel times.
LONGEST_WAIT = 120.0
# The stages suit a tunnel rate within this factor of the one that they were set for.
_RATE_ERROR = 2.5
# Read with the wrong sign, an ordinary dot seems to have a visibility below this.
_CONVINCING = 0.3


@dataclass(frozen=True)
class ReadoutSetting:
    """A tuned readout.

    Attributes:
        level: the read level (V) of the gate that is pulsed.
        window: how long (s) to wait for a blip.
        visibility: the chance of a blip for spin up, less that for spin down. False blips are counted in.
        tunnel_rate: of spin down (Hz).
        false_blips: the chance of one within the window, from the control.
    """

    level: float
    window: float
    visibility: float
    tunnel_rate: float
    false_blips: float


def search_box(description: Description, start: Mapping[str, float], loading_sign: float) -> ReadoutBox:
    """Return the goal's box, with its emptier end first."""
    box = readout_box(description, start)
    low, high = box[read_gate(description)]
    return ReadoutBox(*((low, high) if loading_sign > 0 else (high, low)), box["log_window"])


class ReadLevelSearch:
    """Takes shots at read levels around a start, and keeps a fit to all of them.

    Attributes:
        batches: the blips of each request so far.
    """

    def __init__(self, description: Description, start: Mapping[str, float], rates: TunnelRates) -> None:
        self.batches: list[BlipTimes] = []
        self._description = description
        self._start = start
        self._rates = rates
        self._box = search_box(description, start, rates.loading_sign)
        self._cycle = PulseCycle(description, start, rates, GLANCE, READ_STAGE)
        self._control: tuple[PulseTiming, BlipDetector] | None = None
        self._fit: BlipFit | None = None
        self._is_fitted = False
        # The read level (V) of a second transition, if the bisection met one.
        self._neighbour: float | None = None

    def take(self, level: float, count: int, wait: float = 0.0) -> Plan[BlipTimes | None]:
        """Take shots at a read level (V), after a control if these are the first. Return None if no step shows."""
        cycle = self._cycle
        if self._control is None:
            samples = cycle.baseline_samples + cycle.read_samples
            timing, quiet = yield from measure_control(
                self._description, self._start, self._rates.loading_sign, samples
            )
            self._control = (timing, BlipDetector(quiet, cycle.baseline_samples, timing, self._rates.rate))
        timing, detector = self._control
        if (shots := (yield from cycle.take(level, count, timing, wait))) is None:
            return None
        self.batches.append(detector.time_blips(shots))
        self._is_fitted = False
        return self.batches[-1]

    @property
    def is_fitted(self) -> bool:
        """Whether the fit is up to date, so that asking for it costs no time."""
        return self._is_fitted

    @property
    def fit(self) -> BlipFit:
        """The fit to all shots so far."""
        if not self.batches:
            raise NotTunable(
                "At no read level that was tried did the sensor tell an empty dot from a loaded one within the read "
                "stage. Tune the sensor to a steeper flank, or lower the tunnel rate."
            )
        if self._fit is None or not self._is_fitted:
            self._fit = BlipFit(self.batches, self._box, self._rates.rate, self._fit)
            self._is_fitted = True
        return self._fit

    def bracket(self) -> Plan[None]:
        """Find by bisection where each spin level crosses the Fermi energy. Levels already probed are not repeated."""
        for share in (THERMAL_SHARE, _TRAPPED_SHARE):
            known = [(self._box.place(batch.level), batch.blip_share > share) for batch in self.batches]
            high = min((place for place, blips in known if not blips), default=1.0)
            low = max((place for place, blips in known if blips and place < high), default=-1.0)
            while high - low > _BRACKET:
                middle = (low + high) / 2
                batch = yield from self.take(self._box.level(middle), _BRACKET_SHOTS)
                if batch and self._is_neighbours(batch):
                    self._neighbour = self.batches.pop().level
                    batch = None
                low, high = (middle, high) if batch and batch.blip_share > share else (low, middle)

    def _is_neighbours(self, batch: BlipTimes) -> bool:
        """Say whether nearly every shot blips again, at a fuller level than one that keeps spin down."""
        place = self._box.place(batch.level)
        return batch.blip_share > THERMAL_SHARE and any(
            self._box.place(other.level) < place and other.blip_share < _PLATEAU_SHARE for other in self.batches
        )

    def close_in(self) -> Plan[tuple[float, float]]:
        """Take shots around the fit's best point until it is sure, and return its read level (V) and window (s)."""
        blind = 0
        for taken, turn in enumerate(itertools.islice(itertools.cycle(_TURNS), _MOST_BATCHES)):
            fit = self.fit
            level, window = fit.best()
            levels = [batch.level for batch in self.batches if len(batch.first_blips) >= BATCH_SHOTS]
            # With no thermal blips to go by, any small kT fits, and the fit does not know how unsure it is.
            bounds = sorted(fit.level_at("down", depth) for depth in _THERMAL_DEPTHS)
            enough = len(levels) > len(_TURNS) and np.histogram(levels, bounds)[0].all()
            hopeless = fit.visibilities(level, window).max() < LEAST_VISIBILITY
            is_sure = fit.worst_shortfall(level, window) < _SURE * TOLERANCE
            # Beyond the levels that were measured, the fit's error of kT counts many times over.
            is_measured = any(abs(level - other) < _MEASURED_NEAR * fit.thermal_voltage for other in levels)
            if blind == len(_TURNS) or (
                enough and (hopeless or (is_sure and is_measured) or not self.has_right_pace())
            ):
                break
            if taken >= 2 * len(_TURNS) and not self.shows_spin():
                break
            count = BATCH_SHOTS if taken < _SMALL_BATCHES else 3 * BATCH_SHOTS
            if enough and is_sure:
                batch = yield from self.take(level, BATCH_SHOTS)
            elif turn is None and taken >= len(_TURNS):
                # What is still open by now is mostly how long a window may be, which the spin's lifetime sets.
                wait = min(fit.relaxation_time, LONGEST_WAIT / self._rates.rate)
                batch = yield from self.take(fit.level_at("up", 0.0), BATCH_SHOTS, wait)
            else:
                batch = yield from self.take(fit.level_at(*turn) if turn else level, count)
            blind = 0 if batch else blind + 1
        return self.fit.best()

    def shows_spin(self) -> bool:
        """Say whether blips come earlier than one rate explains. The fit only helps to choose the levels."""
        # Where spin down leaves freely, the two spins look alike. A high share of blips need not mean that, since spin
        # up may load far more often.
        trapped = self._box.place(self.fit.level_at("down", _TRAPPED_DEPTH))
        counts = [
            batch.early_excess()
            for batch in self.batches
            if batch.blip_share < THERMAL_SHARE or self._box.place(batch.level) > trapped
        ]
        excess, variance = np.sum([(0.0, 1.0), *counts], axis=0)
        return bool(excess > _SPIN_SIGNAL * math.sqrt(variance))

    def has_right_pace(self) -> bool:
        """Say whether the stages suit the tunnel rate that the fit gives."""
        return 1 / _RATE_ERROR < self.fit.tunnel_rate / self._rates.rate < _RATE_ERROR

    def setting(self, level: float, window: float) -> ReadoutSetting:
        """Return what the fit and the control say of a read level (V) and a window (s)."""
        nearest = min(self.batches, key=lambda batch: abs(batch.level - level))
        false_blips = -math.expm1(-nearest.false_rate * window)
        visibility = float(self.fit.visibilities(level, window)[0]) * (1 - false_blips)
        return ReadoutSetting(level, window, visibility, self.fit.tunnel_rate, false_blips)

    def objection(self, level: float, window: float) -> str | None:
        """Return why the shots do not show that a point is about the best, or None if they do."""
        objection = self._objection(level, window)
        if objection and self._neighbour is not None:
            return (
                f"Blips come back at {self._neighbour:.5g} V, as if a second transition lay there, and may have "
                f"spoiled the fit. Use a transition that stands alone, or a smaller read_reach. {objection}"
            )
        return objection

    def _objection(self, level: float, window: float) -> str | None:
        setting = self.setting(level, window)
        visibilities = self.fit.visibilities(level, window)
        lowest = setting.visibility - float(np.max(visibilities[0] - visibilities))
        worst = self.fit.worst_shortfall(level, window)
        levels = [batch.level for batch in self.batches]
        tried = f"{len(levels)} batches of shots from {min(levels):.5g} to {max(levels):.5g} V"
        if not self.has_right_pace():
            return (
                f"The pulses were set for a tunnel rate of {self._rates.rate:.3g} Hz, but {tried} show "
                f"{setting.tunnel_rate:.3g} Hz. The rate may be too near the bandwidth, or the pulses may reach a "
                "second transition or change the barrier. Lower the tunnel rate, or try a smaller read_reach."
            )
        if lowest < LEAST_VISIBILITY and setting.false_blips > LEAST_VISIBILITY:
            return (
                f"With no tunnelling at all, {setting.false_blips:.0%} of the windows show a blip, so {tried} give a "
                f"visibility of only {setting.visibility:.2f}. Look for a charge trap or pick-up on the sensor."
            )
        fits = self.fit.misfit < 2 * _MOST_MISFIT
        if fits and not self.shows_spin():
            return (
                f"In {tried}, blips come at one steady rate, with no early ones from spin up. The field may be off or "
                "too low for the temperature, the spin may relax before it is read, or spin up may tunnel far more "
                "slowly than spin down. Check the magnet and the pulses."
            )
        if fits and lowest < LEAST_VISIBILITY:
            return (
                f"In {tried}, the best visibility is {setting.visibility:.2f}, not surely above {LEAST_VISIBILITY}. "
                "The field may be too low for the temperature, the spin may relax too soon, or the blips may be too "
                "short for the sensor. Raise the field, change the tunnel rate, or retune the sensor."
            )
        if worst > TOLERANCE and self.fit.misfit < _MOST_MISFIT:
            return (
                f"After {tried}, the best point has a visibility of about {setting.visibility:.2f}, but may still be "
                f"{worst:.2f} below the best. The optimum is narrow, as at a low field or in a warm reservoir. Raise "
                "the field, or lower the temperature."
            )
        if worst > TOLERANCE or not fits:
            return (
                f"After {tried}, the best point may still be {worst:.2f} below the best visibility, and the shots miss "
                f"one spin's master equation by {math.sqrt(self.fit.misfit):.1f} standard errors. The level may drift "
                "or jump, or another state may take part. Let the chip settle, or use another transition."
            )
        return None


def tune_readout(
    description: Description, start: Mapping[str, float], rates: TunnelRates | None = None
) -> Plan[ReadoutSetting]:
    """Find the read level and the window of Elzerman readout with the highest visibility.

    If the shots show another tunnel rate than expected, no spin readout, or levels that jumped, it starts again: with
    that rate, with the carriers' other sign, or with fresh shots.

    Args:
        description: the device's. It needs a digitiser, pulses, and a fast line on P, or on a donor device DFL.
        start: that gate's voltage (V), within the scale `read_reach` of a charge transition.
        rates: what `measure_tunnel_rates` found. Without it, they are measured first.

    Returns:
        A setting whose visibility is at least 0.2, and within 0.03 of the best, at both ends of the fit's uncertainty.

    Raises:
        NotTunable: with what was measured, if there is no such setting.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.readout import ReadoutSimulator
        >>> chip = ReadoutSimulator(0)
        >>> start = chip.description.named(chip.position())
        >>> run_plan(tune_readout(chip.description, start), chip).visibility > 0.8
        True
    """
    rates = rates or (yield from measure_tunnel_rates(description, start))
    # The try that saw most of a spin gives the reason, since another may have had the carriers' sign wrong.
    objections: dict[str, tuple[bool, float]] = {}
    has_flipped = False
    for is_last in (False, False, False, True):
        search = ReadLevelSearch(description, start, rates)
        yield Stage("bracket")
        yield from search.bracket()
        yield Stage("close in")
        level, window = yield from search.close_in()
        setting = search.setting(level, window)
        objection = search.objection(level, window)
        if objection is None and (is_last or max(search.fit.misfit, search.fit.last_misfit / 2) < _MOST_MISFIT):
            return setting
        if objection:
            objections[objection] = (search.shows_spin(), setting.visibility)
        if not search.has_right_pace():
            rates = replace(rates, rate=setting.tunnel_rate, emptying=min(rates.emptying, setting.tunnel_rate))
        elif setting.visibility < _CONVINCING or not search.shows_spin():
            if has_flipped and objections:
                break
            rates = replace(rates, loading_sign=-rates.loading_sign)
            has_flipped = True
    raise NotTunable(max(objections, key=lambda objection: objections[objection]))
