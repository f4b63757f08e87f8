"""Balance one donor transition by a search in one dimension, along the Coulomb peak.

A donor's level is linear in the gates, so along the peak the log-odds of its occupation are linear in the distance.
A telegraph signal is taken for the donor's only if its step is that of the transition, and it stops on both sides.
"""

import math
from collections import deque
from dataclasses import dataclass

from scipy.special import ndtr

from spingym.devices import Description, Found, Plan, Trace
from spingym.errors import InputError

from ..digitiser import digitiser
from .criteria import LEAST_STEP, MOST_IMBALANCE, REACH, resolved_rates
from .edges import OWN_STEP, CurrentStep, Edge, along_peak, brighten, find_steps, measure_edge, share_beyond
from .layout import BARRIERS, Site, room, shifted, sweeps_fast
from .obstacles import NotBalanced, Obstacle
from .traces import Background, Switching, measure_background, split_trace

# A step of this many times the noise stays resolved while the SET's charge wanders. A fainter one is brightened.
CLEAR_STEP = 7.0
# Below this many times the noise, it is brightened again for as long as that helps.
_FAIR_STEP = 5.2
# Each round moves a barrier by 5 mV at most. After this many, it has opened by about half of its width.
_MOST_BRIGHTENINGS = 5
# The step and the noise are each known to a few per cent, so a claim needs this factor more than the least step.
_STEP_MARGIN = 1.08
# A balanced donor spreads the current by half its step. A control may be spread by this share of the step.
LOUDEST_CONTROL = 0.33
# Readings that scatter by less than this share of what the switching would cause show that it has stopped.
_QUIET = 0.2
# Controls are taken this many thermal widths from the transition, where the donor keeps its charge.
_CONTROL_WIDTHS = 7.0
# A slow donor makes its edge look sharper than it is, so a loud control is repeated this many times as far away.
_FURTHER = 2.5
# Beyond what noise explains, this share of the switching may be too fast to follow. More is a second donor.
_MOST_FLICKER = 0.08
# A trace with no switching, whose mean is within this share of the step from the middle, hides fast tunnelling.
_MIDDLE = 0.2
# After this many such traces in a row that are not near the middle, the transition has moved away.
_MOST_SILENT = 7
# The goal's imbalance as log-odds.
_MOST_LOG_ODDS = 2 * math.atanh(MOST_IMBALANCE)
# Charge noise of about 1 µeV moves the log-odds by this much between a trace and the claim.
_WANDER = 0.07
# Closer to balance than this, more watching pays better than moving.
_CLOSE_LOG_ODDS = 0.1
# This many switches give the log-odds to 0.07. Older ones are dropped, since the level may have drifted.
_WANTED_SWITCHES = 800
# A rate from N switches has a relative error of this over the root of N.
_RATE_SCATTER = 1.3
# However many switches there are, the rate is uncertain by this share.
_RATE_BIAS = 0.01
# A rate near a limit is measured until its relative error is this small.
_FINEST_RATE = 0.025
# Its traces last at least this long (s), which is about the overhead of a trace.
_RATE_SECONDS = 0.8
# It then passes if it lies inside by this many standard errors. More would give up as many good donors as bad ones.
_LEAST_INSIDE = 0.7
# The search gives up after this many traces, or four times as many where the digitiser cuts them short.
_MOST_TRACES = 30


@dataclass(frozen=True)
class Thoroughness:
    """How closely `balance_transition` looks.

    Attributes:
        spacing: of the DC line that brackets the transition (V). The fast lines take three pixels for each.
        trace: the shortest trace (s). A longer one costs little beside the overhead, and shows a slow donor too.
        margin: a claim lies inside the goal's imbalance by this many standard errors.
        spare: a donor that clears the limits of rate and step by less than this factor is rejected as `MARGINAL`.
    """

    spacing: float = 1.25e-3
    trace: float = 0.2
    margin: float = 2.5
    spare: float = 1.0

    def __post_init__(self) -> None:
        if not (1e-5 <= self.spacing <= 0.03 and self.trace >= 1e-3 and self.margin >= 0):
            raise InputError(
                "spacing must be 0.00001 to 0.03 V, trace at least 0.001 s and margin at least 0, not "
                f"{self.spacing}, {self.trace} and {self.margin}."
            )


@dataclass(frozen=True)
class BalancedDonor:
    """A point at which a donor is loaded for half of the time.

    Attributes:
        controls: (V).
        rate: at which it leaves either state (Hz).
        imbalance: |2p - 1|, as measured before a last small correction.
        contrast: its step in the current, over the noise of a trace.
    """

    controls: Site
    rate: float
    imbalance: float
    contrast: float


def balance_transition(
    description: Description, site: Site, peak_slope: float, reach: float = REACH, how: Thoroughness | None = None
) -> Plan[BalancedDonor]:
    """Find the donor transition near a site, and move to where tunnelling in and out take equally long.

    Args:
        description: the device's. It needs the gates DFL, PL, LB and RB, and a digitiser.
        site: every control (V), near the end of a Coulomb peak.
        peak_slope: dPL/dDFL along the peaks, as `measure_peak_slope` gives it.
        reach: how far (V) to look first. Where that shows no step, the search looks twice as far.
        how: its thoroughness.

    Returns:
        The balanced point, with what was measured there.

    Raises:
        NotBalanced: a `NotTunable` that says what was measured in place of that.

    Examples:
        >>> from numpy.random import default_rng
        >>> from spingym.devices import run_plan
        >>> from spingym.envs.donor import DonorBalance
        >>> chip, hints = DonorBalance().scene(default_rng(0), "lab")
        >>> site = chip.description.named(chip.position())
        >>> run_plan(balance_transition(chip.description, site, hints["peak_slope"]), chip).imbalance < 0.2
        True
    """
    how = how or Thoroughness()
    along = along_peak(peak_slope)
    # Rows across the peak cost little on the fast lines. With DC sources, one line is tried first.
    windows = [(reach, reach), (2 * reach, 2 * reach)]
    if not sweeps_fast(description, 3 * reach):
        windows.insert(0, (reach, 0.0))
    failures = []
    for length, across in windows:
        for step in (yield from find_steps(description, site, along, length, across, how.spacing)):
            if edge := (yield from measure_edge(description, step, along)):
                try:
                    return (yield from _balance_edge(description, edge, how))
                except NotBalanced as failure:
                    failures.append(failure)
        if failures:
            raise failures[0]
    raise NotBalanced(Obstacle.NO_EDGE, site, f"sweeps within ±{2 * reach * 1e3:g} mV show none that is sharp")


def _balance_edge(description: Description, edge: Edge, how: Thoroughness) -> Plan[BalancedDonor]:
    """Follow an edge to its balance. If it is faint, or the sensor loud, first move to where it is brighter."""
    background = yield from _control(description, edge, -1)
    wanted = CLEAR_STEP
    for _ in range(_MOST_BRIGHTENINGS):
        if abs(edge.step) >= wanted * background.noise:
            break
        fainter = edge
        edge = yield from brighten(description, edge, BARRIERS, REACH, how.spacing)
        if edge is fainter:
            break
        background = yield from _control(description, edge, -1)
        wanted = _FAIR_STEP
    if abs(edge.step) < LEAST_STEP * background.noise:
        raise _too_faint(edge.site, abs(edge.step) / background.noise)
    try:
        return (yield from _Follower(description, edge, background, how).follow())
    except NotBalanced as failure:
        if failure.obstacle is not Obstacle.LOUD:
            raise
        # A trap moves the current most on a peak's flank, and hardly at all on its ridge, where the step is largest.
        on_ridge = yield from brighten(description, edge, (), REACH, how.spacing / 2)
        if on_ridge is edge:
            raise
    background = yield from _control(description, on_ridge, -1)
    return (yield from _Follower(description, on_ridge, background, how).follow())


def _too_faint(site: Site, contrast: float) -> NotBalanced:
    measured = (
        f"at its brightest it is {contrast:.2g} times the noise, where clearly more than {LEAST_STEP:g} is needed"
    )
    return NotBalanced(Obstacle.FAINT, site, measured)


def _control(description: Description, edge: Edge, side: int) -> Plan[Background]:
    """Take a trace on one side of the transition, where the donor keeps its charge."""
    for widths in (_CONTROL_WIDTHS, _FURTHER * _CONTROL_WIDTHS):
        distance = side * room(description, edge.site, edge.along, side * widths * edge.width)
        background = yield from measure_background(description, shifted(edge.site, edge.along, distance))
        if background.slow_noise < 0.9 * LOUDEST_CONTROL * abs(edge.step):
            break
    return background


@dataclass(frozen=True)
class _Watched:
    """One trace, or several: how long (s) it was, how long of that in the state beyond the edge, and its switches."""

    seconds: float = 0.0
    seconds_beyond: float = 0.0
    switches: float = 0.0

    def __add__(self, other: "_Watched") -> "_Watched":
        return _Watched(
            self.seconds + other.seconds, self.seconds_beyond + other.seconds_beyond, self.switches + other.switches
        )

    @property
    def rate(self) -> float:
        return max(self.switches, 0.5) / self.seconds

    @property
    def log_odds(self) -> float:
        share = min(max(self.seconds_beyond / self.seconds, 0.005), 0.995)
        return math.log(share / (1 - share))

    @property
    def error(self) -> float:
        """The standard error of the log-odds, for a two-state Markov process."""
        return 2 * math.cosh(self.log_odds / 2) / math.sqrt(max(self.switches, 1.0))

    def rate_error(self, fastest: float) -> float:
        """Return the rate's relative standard error. Behind the filter, that doubles towards the `fastest` (Hz)."""
        filtered = 1 + min(self.rate / fastest, 1.0) ** 2
        return math.hypot(filtered * _RATE_SCATTER * self.error / 2, _RATE_BIAS)


class _Follower:
    """Takes traces at an edge, and moves by what each says of the donor's occupation."""

    def __init__(self, description: Description, edge: Edge, background: Background, how: Thoroughness) -> None:
        self._description = description
        self._edge = edge
        self._how = how
        self._controls = [background]
        self._position = 0.0
        self._width = edge.width
        self._here: deque[_Watched] = deque()
        self._before: tuple[float, _Watched] | None = None
        # The rate is the same all along the edge, so every trace near balance adds to it.
        self._everywhere = _Watched()
        self._silent = 0
        self._stride = 0.0

    @property
    def _site(self) -> Site:
        return shifted(self._edge.site, self._edge.along, self._position)

    def follow(self) -> Plan[BalancedDonor]:
        longest = digitiser(self._description).longest
        background = self._controls[0]
        seconds = self._how.trace
        patience = float(_MOST_TRACES)
        while patience > 0:
            patience -= 1 if seconds <= longest else 0.25
            duration = min(seconds, longest)
            trace = yield Trace(duration, at=self._site)
            switching = split_trace(trace, background.bandwidth)
            if switching.step >= OWN_STEP[1] * abs(self._edge.step):
                yield from self._widen_edge(switching)
                continue
            if switching.step <= OWN_STEP[0] * abs(self._edge.step):
                yield from self._leave_silence()
                continue
            yield Found("threshold", y=[switching.threshold])
            here = self._add(switching, duration)
            contrast = switching.step / background.noise if background.noise else math.inf
            near_balance = abs(here.log_odds) < 1 + here.error
            rate_is_known = self._check_rate()
            if near_balance:
                yield from self._check_controls(switching)
                # A rate near a limit takes more switches than the balance does.
                wanted = _WANTED_SWITCHES if rate_is_known else 4 * _WANTED_SWITCHES
                shortest = self._how.trace if rate_is_known else max(self._how.trace, _RATE_SECONDS)
                seconds = max(shortest, wanted / self._everywhere.rate)
            worst = abs(here.log_odds) + self._how.margin * math.hypot(here.error, _WANDER)
            # A charge may have jumped during the latest trace, which the earlier ones would hide.
            latest = self._here[-1]
            if (
                max(worst, abs(latest.log_odds) + min(latest.error, _MOST_LOG_ODDS / 2)) < _MOST_LOG_ODDS
                and rate_is_known
            ):
                self._check_step(contrast)
                # A sample that noise puts on the wrong side looks like two switches to each of its neighbours.
                spread = math.hypot(background.noise, max(control.slow_noise for control in self._controls))
                misread = float(ndtr(-switching.step / 2 / spread)) if spread else 0.0
                if switching.flicker > _MOST_FLICKER + 4 * misread:
                    measured = (
                        f"{switching.flicker:.0%} of the switching is too fast to follow, as if two donors met here"
                    )
                    raise NotBalanced(Obstacle.TOO_FAST, self._site, measured)
                # What imbalance is left is taken off too, which leaves the most room for charge noise.
                self._move(-here.log_odds * self._width)
                return BalancedDonor(self._site, self._everywhere.rate, abs(math.tanh(here.log_odds / 2)), contrast)
            if abs(here.log_odds) > max(_CLOSE_LOG_ODDS, here.error):
                self._move_to_balance(here)
        raise NotBalanced(Obstacle.RESTLESS, self._site, f"none of {_MOST_TRACES} traces was surely balanced")

    def _add(self, switching: Switching, duration: float) -> _Watched:
        """Count a trace, and return the recent ones at this position together."""
        time_beyond = switching.time_high if self._edge.step > 0 else 1 - switching.time_high
        watched = _Watched(duration, duration * time_beyond, duration * switching.rate)
        self._silent = 0
        self._stride = 0.0
        self._here.append(watched)
        while sum(earlier.switches for earlier in self._here) - self._here[0].switches >= _WANTED_SWITCHES:
            self._here.popleft()
        # Far from balance, the rare state's few samples are mostly noise, and so is their rate.
        if abs(watched.log_odds) < 2 or watched.switches < 10:
            self._everywhere += watched
        return sum(self._here, _Watched())

    def _check_rate(self) -> bool:
        """Say whether the rate is known to lie within the limits. Raise once it is known not to."""
        seen = self._everywhere
        if not seen.seconds:
            return False
        slowest, fastest = resolved_rates(self._description)
        inside = min(math.log(seen.rate / slowest), math.log(fastest / seen.rate))
        error = seen.rate_error(fastest)
        doubt = self._how.margin * error
        measured = f"it switches at {seen.rate:.3g} Hz, and the rack resolves {slowest:.3g} to {fastest:.3g} Hz"
        if inside + doubt < 0:
            raise NotBalanced(Obstacle.TOO_SLOW if seen.rate < slowest else Obstacle.TOO_FAST, self._site, measured)
        spare = math.log(self._how.spare)
        if inside > max(doubt, spare):
            return True
        if error < _FINEST_RATE and inside > max(_LEAST_INSIDE * error, spare):
            return True
        if error < _FINEST_RATE or (spare > 0 and inside + doubt < 2 * spare):
            raise NotBalanced(Obstacle.MARGINAL, self._site, measured)
        return False

    def _check_step(self, contrast: float) -> None:
        if contrast < _STEP_MARGIN * LEAST_STEP:
            raise _too_faint(self._site, contrast)
        if contrast < self._how.spare * _STEP_MARGIN * LEAST_STEP:
            raise NotBalanced(Obstacle.MARGINAL, self._site, f"its step is {contrast:.2g} times the noise")

    def _check_controls(self, switching: Switching) -> Plan[None]:
        """Raise unless the switching stops on both sides. A trap may show on the bright side alone."""
        # Had the switching gone on beyond the edge, it would have scattered the readings there by this much.
        expected = switching.step / 2 / math.sqrt(max(switching.rate, 1.0))
        if len(self._controls) == 1 and not self._edge.scatter < _QUIET * expected:
            self._controls.append((yield from _control(self._description, self._edge, 1)))
        loudest = max(control.slow_noise for control in self._controls) / switching.step
        if loudest > LOUDEST_CONTROL:
            measured = f"where the donor keeps its charge, the current still spreads by {loudest:.0%} of the step"
            raise NotBalanced(Obstacle.LOUD, self._site, measured)

    def _move_to_balance(self, here: _Watched) -> None:
        if self._before:
            position, before = self._before
            change = here.log_odds - before.log_odds
            if abs(change) > 3 * math.hypot(here.error, before.error, _WANDER):
                # Drift can fake any slope, so the width stays within a factor of the fitted one.
                width = (self._position - position) / change
                self._width = min(max(width, self._edge.width / 3), self._edge.width * 3)
        self._before = (self._position, here)
        self._move(-here.log_odds * self._width)

    def _widen_edge(self, switching: Switching) -> Plan[None]:
        """Look again at an edge that is lower than the switching, since a warm donor's is wider than the first look."""
        edge = self._edge
        wider = yield from measure_edge(self._description, CurrentStep(self._site, edge.step), edge.along, 1.5 * REACH)
        if wider is None or switching.step >= OWN_STEP[1] * abs(wider.step):
            measured = f"the current jumps by {switching.step / abs(edge.step):.2g} times the transition's step"
            raise NotBalanced(Obstacle.LOUD, self._site, measured)
        self._edge = wider
        self._position = 0.0
        self._width = wider.width
        self._here.clear()
        self._before = None

    def _leave_silence(self) -> Plan[None]:
        """Go towards the other side: further while that stays so, and back by half once the side changes."""
        beyond = yield from share_beyond(self._description, self._edge, self._site)
        if abs(beyond) < _MIDDLE:
            measured = "on the transition the current lies between its two levels, and shows no switching of that size"
            raise NotBalanced(Obstacle.TOO_FAST, self._site, measured)
        self._silent += 1
        if self._silent > _MOST_SILENT:
            raise NotBalanced(Obstacle.RESTLESS, self._site, f"{self._silent} traces in a row showed no switching")
        if not self._stride:
            # The mean gives the log-odds, until it is within 5% of either level.
            self._stride = -2 * math.atanh(min(max(2 * beyond, -0.9), 0.9)) * self._width
        elif self._stride * beyond < 0:
            self._stride *= 1.3
        else:
            self._stride /= -2
        self._move(self._stride)

    def _move(self, distance: float) -> None:
        self._position += math.copysign(room(self._description, self._site, self._edge.along, distance), distance)
        self._here.clear()
