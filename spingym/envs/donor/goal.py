"""The goal of equal tunnel-in and tunnel-out times at one donor transition."""

import math
from collections.abc import Mapping

from spingym.analysis.donor import TraceClassifier, fit_two_levels, switching_rate
from spingym.devices import Description, Found, Plan, Trace
from spingym.procedures.digitiser import digitiser
from spingym.procedures.donor.criteria import LEAST_STEP, MOST_IMBALANCE, REACH, TRACE_SECONDS, resolved_rates
from spingym.procedures.donor.edges import is_on_transition
from spingym.procedures.donor.layout import FINE_GATES

from .._goal import Goal, Reading

# Severin et al. stop below this score.
DONE_BELOW = 0.1
# A rough size (A) of Coulomb peaks, where the description's scales give none.
PEAK_CURRENT = 2e-10
# With this many switches, the imbalance is known to 0.04.
SWITCHES_TO_CONFIRM = 600
# A digitiser with short records needs several traces for them, but gets no more than this.
MOST_REPEATS = 20
# No trace resolves a smaller share of its time.
LEAST_SHARE = 1e-3


class BalanceGoal(Goal):
    """Equal times in both levels of a telegraph signal, within ±5 mV of a transition on seven gates.

    The probe takes a 30 ms trace. Its score is |time above - time below| over the whole time, for the threshold of a
    double-Gaussian fit, and 1 for a trace with no telegraph signal. Below 0.1 a point passes.

    Args:
        description: the device's. Its scale `peak_current` (A) is the unit of the features `level` and `height`.
        centre: the transition.
        peak_slope: dPL/dDFL along the Coulomb peaks.
        classifier: tells telegraph signals from noise. Without one, the two fitted levels must stand clear of each
            other.
    """

    # The 0.5 mV of the paper's random walk.
    step = 0.1
    features = ("level", "height", "time_high", "log_odds")

    def __init__(
        self,
        description: Description,
        centre: Mapping[str, float],
        peak_slope: float,
        classifier: TraceClassifier | None = None,
    ) -> None:
        box = {
            gate: (description.clip(gate, centre[gate] - REACH), description.clip(gate, centre[gate] + REACH))
            for gate in FINE_GATES
        }
        super().__init__(box, {"peak_slope": peak_slope})
        self._description = description
        self._classifier = classifier
        self._unit = description.scales.get("peak_current", PEAK_CURRENT)
        self._digitiser = digitiser(description)
        self._seconds = min(TRACE_SECONDS, self._digitiser.longest)
        self._rate = math.inf

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Take one trace and score it."""
        trace = yield Trace(self._seconds, at=point)
        levels = fit_two_levels(trace)
        if not (self._classifier.is_telegraph(trace) if self._classifier else levels.separation >= LEAST_STEP / 2):
            return Reading(1.0, features=(levels.mean / self._unit, 0.0, 0.0, 0.0))
        yield Found("threshold", y=[levels.threshold])
        log_odds = math.log((levels.time_high + LEAST_SHARE) / (1 - levels.time_high + LEAST_SHARE))
        features = (levels.mean / self._unit, levels.step / self._unit, levels.time_high, log_odds)
        if done := levels.score < DONE_BELOW:
            self._rate = switching_rate(trace, self._digitiser.bandwidth)
        return Reading(levels.score, done, features)

    def confirm(self, point: Mapping[str, float]) -> Plan[bool]:
        """Watch for long enough to rule out chance, and check that the current steps here, as no trap makes it."""
        slowest, fastest = resolved_rates(self._description)
        # The probe has shown the rate, so one trace is mostly enough.
        seconds = min(
            max(3 * self._seconds, 1.3 * SWITCHES_TO_CONFIRM / max(self._rate, slowest)), self._digitiser.longest
        )
        watched = 0.0
        high = 0.0
        switches = 0.0
        for _ in range(MOST_REPEATS):
            trace = yield Trace(seconds, at=point)
            levels = fit_two_levels(trace)
            if levels.separation < LEAST_STEP / 2:
                return False
            watched += seconds
            high += seconds * levels.time_high
            switches += seconds * switching_rate(trace, self._digitiser.bandwidth)
            imbalance = abs(2 * high / watched - 1)
            error = 1 / math.sqrt(max(switches, 1.0))
            if switches >= SWITCHES_TO_CONFIRM or abs(imbalance - MOST_IMBALANCE) > 3 * error:
                break
            if switches / watched * (1 + 3 * error) < slowest:
                return False
            wanted = 1.1 * (SWITCHES_TO_CONFIRM - switches) * watched / max(switches, 1.0)
            seconds = min(max(wanted, self._seconds), self._digitiser.longest)
        if not (imbalance < MOST_IMBALANCE and slowest <= switches / watched <= fastest):
            return False
        return (yield from is_on_transition(self._description, point, self.hints["peak_slope"], levels.step))
