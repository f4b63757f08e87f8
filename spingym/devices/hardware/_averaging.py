"""How a meter averages: by an aperture, by power-line cycles, or by a lock-in's filter, which has to be waited for."""

import math
import re

from qcodes.parameters import ParameterBase
from scipy.special import beta, gammaincinv

from spingym.errors import InputError
from spingym.scans import si_factor

from . import _parameters as parameters
from ._bus import Buses
from ._tables import SignalTable, tidy
from ._traps import trap_of

# A filter has settled when it has covered this share of a step: after 4.6, 6.6, 8.4 or 10 time constants.
_SETTLED = 0.99
# A filter whose order is not known is taken for the steepest that most lock-ins have, 24 dB an octave.
_STEEPEST_ORDER = 4
# Each order of a filter adds this much (dB an octave) to its slope.
_SLOPE_OF_ONE_ORDER = 6
# The mains frequency (Hz) of a meter that does not tell its own. The longer cycle errs towards shorter readings.
_MAINS = 50.0
# What nearly every meter accepts (power-line cycles), for a driver that states no range.
_USUAL_CYCLES = (0.01, 10.0)
# A meter that answers within this share of its averaging time cannot have averaged for it: it has a filter.
_TOO_QUICK = 0.25
# One reading may take this share of the time for which the driver waits for a reply.
_SHARE_OF_TIMEOUT = 0.4

_TIME_CONSTANT = re.compile(r"time_?const|^tau$|^tc$", re.IGNORECASE)
_CYCLES = re.compile(r"n?plc", re.IGNORECASE)
_APERTURE = re.compile(r"aperture", re.IGNORECASE)
# A lock-in's auxiliary inputs pass no filter.
_UNFILTERED = re.compile(r"aux|adc", re.IGNORECASE)


def seconds_factor(parameter: ParameterBase, place: str) -> float:
    """Return the seconds that one unit of a settable time stands for."""
    trap = trap_of(parameter)
    stated = str(getattr(parameter, "unit", "")) or (trap.unit if trap else "")
    factor, unit = si_factor(stated)
    if unit != "s" or not parameter.settable:
        raise InputError(f"{place}: {parameter.full_name} must be a time that can be set. Set its unit, such as s.")
    return factor


class Averaging:
    """The averaging time of one signal's meter.

    Attributes:
        timer: the parameter that sets it, if the device file names one.
        is_filter: whether the meter answers at once, with the output of a low-pass filter.
    """

    def __init__(
        self, table: SignalTable, meter: ParameterBase, timer: ParameterBase | None, buses: Buses, place: str
    ) -> None:
        self.timer = timer
        self._was_set = False
        self._table = table
        self._meter = meter
        self._buses = buses
        self._place = place
        name = parameters.chain(timer)[-1].short_name if timer is not None else ""
        self._counts_cycles = bool(_CYCLES.search(f"{name} {getattr(timer, 'unit', '')}"))
        self._may_be_filter = timer is not None and not self._counts_cycles and not _APERTURE.search(name)
        self._time_constant = timer if _TIME_CONSTANT.search(name) else None
        if self._time_constant is None and not _UNFILTERED.search(parameters.chain(meter)[-1].short_name):
            self._time_constant = parameters.sibling(meter, "time_constant", "timeconstant")
        if self._time_constant is None and table.filter_order and not table.time_constant:
            if not self._may_be_filter:
                raise InputError(f"{place}: filter_order needs the filter's time_constant too. Add it, in seconds.")
            self._time_constant = timer
        self.is_filter = self._time_constant is not None or table.time_constant is not None
        if timer is not None:
            if self._counts_cycles and not timer.settable:
                raise InputError(f"{place}.integration_parameter: {timer.full_name} cannot be set. Name another.")
            self._factor = 1.0 if self._counts_cycles else seconds_factor(timer, f"{place}.integration_parameter")
            self._steps = parameters.accepted_steps(timer)
            self._range = parameters.accepted_range(timer)
            if self._counts_cycles and math.isinf(self._range[1]):
                self._range = _USUAL_CYCLES

    def choose(self, integration: float) -> tuple[float, int]:
        """Return the timer's setting for this time (s), and how many readings at that setting make it up."""
        assert self.timer is not None
        wanted = tidy(integration / self._unit() / self._seconds_averaged_per_second_set())
        longest = self._range[1]
        if not self.is_filter:
            longest = min(longest, _SHARE_OF_TIMEOUT * self._buses.of(self._meter).timeout / self._unit())
        if self._steps:
            fitting = [step for step in self._steps if step <= min(wanted, longest) * (1 + 1e-9)]
            setting = fitting[-1] if fitting else self._steps[0]
            return setting, max(1, round(wanted / setting))
        count = max(1, math.ceil(tidy(wanted / longest)))
        setting = float(min(max(tidy(wanted / count), self._range[0]), self._range[1]))
        return (max(1, round(setting)) if parameters.takes_whole_numbers(self.timer) else setting), count

    def set(self, setting: float, role: str) -> bool:
        """Set the timer, and say whether that changed it."""
        assert self.timer is not None
        # A multimeter's aperture counts only once it has been written, whatever it reads, so the first write is made.
        if self._present() == setting and (self._was_set or self.is_filter):
            return False
        self._buses.of(self.timer).put(self.timer, setting, f"the integration time of {role}")
        self._was_set = True
        return True

    def present_seconds(self) -> float:
        """Return the time (s) that the timer is set to now, or zero if that is not known."""
        present = self._present()
        return self.seconds(present) if isinstance(present, int | float) else 0.0

    def _present(self) -> object:
        assert self.timer is not None
        if self.timer.gettable:
            return self._buses.of(self.timer).setting(self.timer)
        return self.timer.cache.get(get_if_invalid=False)

    def seconds(self, setting: float) -> float:
        """Return the time (s) that a setting of the timer stands for."""
        return setting * self._unit()

    def reveals_filter(self, setting: float, took: float) -> bool:
        """Say whether a reading that took so long (s) shows, for the first time, that the timer sets a filter."""
        if self.is_filter or not self._may_be_filter or took >= _TOO_QUICK * self.seconds(setting):
            return False
        self._time_constant = self.timer
        self.is_filter = True
        return True

    def settling_seconds(self, setting: float | None = None) -> float:
        """Return how long the filter takes to follow a step: as it is set now, or at this setting of the timer."""
        if not self.is_filter:
            return 0.0
        if (time_constant := self._table.time_constant) is None:
            assert self._time_constant is not None
            if setting is None or self._time_constant is not self.timer:
                setting = self._setting(self._time_constant)
            time_constant = setting * si_factor(str(getattr(self._time_constant, "unit", "")))[0]
        return time_constant * float(gammaincinv(self._order() or _STEEPEST_ORDER, _SETTLED))

    def _seconds_averaged_per_second_set(self) -> float:
        """Return the length of the plain average that is as quiet as the meter, over the timer's setting.

        An average over T passes noise up to 1 / 2T, and a filter of order n up to B(1/2, n - 1/2) / (4 pi tau). So T is
        2, 4, 5.3 or 6.4 time constants. A filter of unknown order gets the whole time as its time constant.
        """
        order = self._order() if self.is_filter and self._time_constant is self.timer else None
        return 2 * math.pi / float(beta(0.5, order - 0.5)) if order else 1.0

    def _order(self) -> float | None:
        if self._table.filter_order:
            return self._table.filter_order
        # A meter that reads a lock-in's output is no lock-in: the order is found beside the time constant.
        beside = self._meter if self._time_constant is None else self._time_constant
        if (slope := parameters.sibling(beside, "filter_slope")) is not None:
            return max(1.0, self._setting(slope) / _SLOPE_OF_ONE_ORDER)
        if (order := parameters.sibling(beside, "order", "filter_order")) is not None:
            return max(1.0, self._setting(order))
        return None

    def _unit(self) -> float:
        if not self._counts_cycles:
            return self._factor
        assert self.timer is not None
        mains = parameters.sibling(self.timer, "line_frequency", "linefreq", "line_freq")
        return 1 / ((self._setting(mains) if mains is not None else 0) or _MAINS)

    def _setting(self, parameter: ParameterBase) -> float:
        return parameters.number(self._buses.of(parameter).setting(parameter), parameter, self._place)
