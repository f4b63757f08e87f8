"""The meters that can keep one reading for each trigger: a Keysight 34465A, and an SR830."""

from typing import Any, Protocol

import numpy as np

from spingym.errors import InputError
from spingym.scans import Floats

from . import _parameters as parameters
from ._meter import Meter
from ._traps import is_driver

# After a reading, a 34465A needs this long (s) before it takes the next trigger.
_REARMING = 1e-3
# An SR830 stores at most 512 readings a second.
_SHORTEST_SR830_POINT = 2e-3
# The display of an SR830 whose buffer can hold each output.
_SR830_DISPLAYS = {"X": 1, "R": 1, "Y": 2}


class TriggeredMeter(Protocol):
    """A meter that is triggered by a source."""

    # Whether it samples at the trigger, which must then come at the end of a point and not at its start.
    samples_at_once: bool

    def point_seconds(self, integration: float, delay: float) -> float | None:
        """Set the averaging, and return the time (s) of a point that settles for `delay`. None if it cannot be done."""

    def arm(self, count: int, delay: float) -> None:
        """Wait for `count` triggers. A meter that averages after its trigger starts `delay` seconds later."""

    def stored(self) -> int:
        """Return how many readings it holds."""

    def fetch(self) -> Floats:
        """Return them."""

    def rest(self) -> None:
        """Go back to answering each query at once."""


def recorder_for(meter: Meter) -> TriggeredMeter:
    """Return the recorder behind a signal, or refuse a meter that has none."""
    last = parameters.chain(meter.parameter)[-1]
    driver = type(last.root_instrument)
    if is_driver(driver, "Keysight_?344[67][05]A") and last.short_name in ("volt", "curr"):
        if meter.averaging.timer is None or meter.averaging.is_filter:
            raise InputError(
                f"buffered_sweeps: {meter.signal.title} needs NPLC or aperture_time as its integration_parameter, and "
                "no filter."
            )
        return _TriggeredMultimeter(
            meter, last.root_instrument, "DC Voltage" if last.short_name == "volt" else "DC Current"
        )
    if is_driver(driver, "SR830") and last.short_name in _SR830_DISPLAYS:
        return _TriggeredLockIn(meter, last.root_instrument, last.short_name)
    raise InputError(
        f"buffered_sweeps: {meter.signal.title} is read from {last.full_name}, but only volt or curr of a 34465A, and "
        "X, Y or R of an SR830, can be buffered. Remove it from the triggers."
    )


class _TriggeredMultimeter:
    samples_at_once = False

    def __init__(self, meter: Meter, dmm: Any, function: str) -> None:
        self._meter = meter
        self._dmm = dmm
        self._function = function
        self._samples = 1

    def point_seconds(self, integration: float, delay: float) -> float | None:
        bus = self._meter.bus
        if bus.setting(self._dmm.sense_function) != self._function:
            return None
        setting, self._samples = self._meter.prepare(integration)
        assert setting is not None
        # With autozero, each reading is followed by one of zero that takes as long. The delay comes before each.
        readings = self._samples * (2 if bus.setting(self._dmm.autozero) == "ON" else 1)
        return readings * self._meter.averaging.seconds(setting) + self._samples * (_REARMING + delay)

    def arm(self, count: int, delay: float) -> None:
        dmm = self._dmm
        dmm.trigger.source("EXT")
        dmm.trigger.slope("POS")
        dmm.trigger.delay(delay)
        dmm.trigger.count(count)
        dmm.sample.count(self._samples)
        dmm.init_measurement()
        # The answer proves that it is waiting before the first trigger comes.
        self.stored()

    def stored(self) -> int:
        return int(self._dmm.ask("DATA:POINts?")) // self._samples

    def fetch(self) -> Floats:
        return np.reshape(self._dmm.fetch(), (-1, self._samples)).mean(axis=1)

    def rest(self) -> None:
        dmm = self._dmm
        dmm.abort_measurement()
        dmm.trigger.source("IMM")
        dmm.trigger.count(1)
        dmm.trigger.delay(0)
        dmm.sample.count(1)


class _TriggeredLockIn:
    samples_at_once = True

    def __init__(self, meter: Meter, lockin: Any, output: str) -> None:
        self._meter = meter
        self._lockin = lockin
        self._output = output
        self._channel = f"ch{_SR830_DISPLAYS[output]}"

    def point_seconds(self, integration: float, delay: float) -> float | None:
        self._meter.prepare(integration)
        settling = self._meter.averaging.settling_seconds()
        return delay + max(settling, integration, _SHORTEST_SR830_POINT) if integration < 2 * settling else None

    def arm(self, count: int, delay: float) -> None:
        lockin = self._lockin
        settings = {
            f"{self._channel}_display": self._output,
            f"{self._channel}_ratio": "none",
            "buffer_SR": "Trigger",
            "buffer_acq_mode": "single shot",
            "buffer_trig_mode": "OFF",
        }
        for name, value in settings.items():
            if self._meter.bus.setting(lockin.parameters[name]) != value:
                lockin.parameters[name].set(value)
        lockin.buffer_reset()
        lockin.buffer_start()
        # The answer proves that it is waiting before the first trigger comes.
        self.stored()

    def stored(self) -> int:
        return int(self._lockin.buffer_npts())

    def fetch(self) -> Floats:
        # In text, since a byte of the binary form may be taken for the end of the line.
        reply = self._lockin.ask(f"TRCA ? {self._channel[-1]}, 0, {self.stored()}")
        return np.array([float(number) for number in reply.strip().rstrip(",").split(",")])

    def rest(self) -> None:
        self._lockin.buffer_pause()
