"""Stretches of a row that a QDAC-II plays from its own memory, while it triggers a meter that keeps the readings.

They answer ordinary DC lines and maps, within the same steps, rates and watching as single points.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spingym.errors import DeviceError, InputError
from spingym.scans import Floats

from .._description import Description
from .._device import Clock
from .._guard import check_readings
from . import _parameters as parameters
from ._bus import Bus
from ._meter import Meter
from ._ramps import Ramps
from ._recorders import TriggeredMeter, recorder_for
from ._source import Source
from ._traps import is_driver
from ._watch import LimitWatch

# Setting up a list takes some forty commands, which fewer points than this do not repay.
_FEWEST_POINTS = 14
# An SR830 holds 16,383 readings, and a 34465A and a QDAC-II hold more.
_MOST_POINTS = 16_000
# The length (s) of a trigger pulse. Both meters need at least a microsecond.
_PULSE_WIDTH = 1e-5


@dataclass(frozen=True)
class Stretch:
    """Points to play: the values (SI) of each source that moves, and a point's times (s)."""

    meter: Meter
    values: Mapping[Source, Floats]
    dwell: float
    settling: float
    integration: float

    @property
    def count(self) -> int:
        """The number of points."""
        return len(next(iter(self.values.values())))


class BufferedSweeps:
    """The QDAC-II of a device, and the meters that it triggers.

    Args:
        ports: for each meter, the QDAC-II's trigger output that is cabled to it.
    """

    def __init__(
        self, description: Description, ports: Mapping[Meter, int], ramps: Ramps, watch: LimitWatch, clock: Clock
    ) -> None:
        self._description = description
        self._ports = ports
        self._recorders: dict[Meter, TriggeredMeter] = {meter: recorder_for(meter) for meter in ports}
        self._sources = list(ramps.sources.values())
        self._watch = watch
        self._clock = clock
        self._channels: dict[Source, Any] = {}
        for source in self._sources:
            last = parameters.chain(source.output.parameter)[-1]
            if is_driver(type(last.root_instrument), "QDac2") and last.short_name == "dc_constant_V":
                self._channels[source] = last.instrument
        if len({id(source.output.bus) for source in self._channels}) != 1:
            raise InputError("buffered_sweeps needs gates on the dc_constant_V of one QDAC-II. Remove the table.")
        self._bus = next(iter(self._channels)).output.bus
        self._dac: Any = self._bus.instrument
        self._at_rest = False

    def plan(self, meter: Meter, setpoints: Floats, integration: float) -> Stretch | None:
        """Return the first of these setpoints that can be played in one go, or None if single points are better.

        The controls stand at the first setpoint. The setpoints are evenly spaced.
        """
        if meter not in self._recorders or len(setpoints) < _FEWEST_POINTS:
            return None
        steps = {
            s: float(step) for s, step in zip(self._sources, abs(setpoints[1] - setpoints[0]), strict=True) if step
        }
        if not steps or any(s not in self._channels or step > s.largest_step for s, step in steps.items()):
            return None
        settling = max(source.step_seconds(step)[1] for source, step in steps.items())
        if (reading := self._recorders[meter].point_seconds(integration, settling)) is None:
            return None
        dwell = max(reading, *(source.step_seconds(step)[0] for source, step in steps.items()))
        # No reading is seen, and no stop is heard, until a stretch has ended.
        most = min(_MOST_POINTS, int(self._watch.seconds / dwell))
        if self._watch.has_limits and (share := self._watch.share({s.control.name: d for s, d in steps.items()})):
            most = min(most, int(1 / share))
        if most < _FEWEST_POINTS:
            return None
        # Stretches of equal length leave no short one at the end of the row.
        setpoints = setpoints[: max(_FEWEST_POINTS, math.ceil(len(setpoints) / math.ceil(len(setpoints) / most)))]
        if not self._keeps_differences(setpoints, max(steps.values())):
            return None
        values = {source: setpoints[:, self._sources.index(source)] for source in steps}
        return Stretch(meter, values, dwell, settling, integration)

    def _keeps_differences(self, setpoints: Floats, step: float) -> bool:
        """Say whether the difference limits hold even where one gate is a step behind its neighbour."""
        for pair in self._description.differences:
            first, second = (setpoints[:, self._description.index(role)] for role in (pair.first, pair.second))
            if np.ptp(first) and np.ptp(second) and np.abs(first - second).max() + step > pair.limit:
                return False
        return True

    def play(self, stretch: Stretch) -> Floats:
        """Play a stretch, and return its readings in SI units, unchecked. The controls end at its last point."""
        meter = stretch.meter
        recorder = self._recorders[meter]
        doing = f"The buffered sweep of {meter.signal.title}"
        for source in stretch.values:
            if not source.is_confirmed or source.is_idle:
                source.confirm()
        self._watch.before_step({s.control.name: float(np.ptp(values)) for s, values in stretch.values.items()})
        # A reading for the watch may have changed the averaging time.
        meter.prepare(stretch.integration)
        self._at_rest = False
        meter.bus.send(lambda: recorder.arm(stretch.count, stretch.settling), doing)
        with contextlib.ExitStack() as moves:
            for source, values in stretch.values.items():
                moves.enter_context(source.moving_to(float(values[-1]), float(np.ptp(values))))
            with self._lists(stretch, doing) as trigger:
                self._bus.send(lambda: self._dac.trigger(trigger), doing)
                # Its answer proves that the trigger has been carried out, so the sweep is timed from here.
                self._bus.ask(self._dac.n_errors, doing)
                self._clock.wait(stretch.count * stretch.dwell)
                raw = self._collect(stretch, doing)
        meter.bus.send(recorder.rest, doing)
        self._at_rest = True
        for source in stretch.values:
            source.confirm()
        meter.read_at = self._clock.now()
        return parameters.from_instrument(meter.parameter, raw) * meter.factor

    def _collect(self, stretch: Stretch, doing: str) -> Floats:
        meter = stretch.meter
        recorder = self._recorders[meter]
        if (stored := meter.bus.ask(recorder.stored, doing)) < stretch.count:
            # The clocks of computer and instrument differ a little.
            self._clock.wait(2 * stretch.dwell)
            stored = meter.bus.ask(recorder.stored, doing)
        raw = meter.bus.ask(recorder.fetch, doing) if stored == stretch.count else np.empty(stored)
        if len(raw) != stretch.count:
            raise DeviceError(
                f"{doing} gave {len(raw)} readings for {stretch.count} points, so none was kept. Check the cable from "
                f"trigger output {self._ports[meter]} of {self._bus.name}, and give the meter a fixed range."
            )
        return raw

    def keep(self, stretch: Stretch, readings: Floats, values: list[float]) -> None:
        """Add the readings to `values`, and raise at the first that is no number or is above the signal's limit."""
        for reading in map(float, readings):
            if not (np.isfinite(reading) and abs(reading) <= stretch.meter.signal.limit):
                check_readings(stretch.meter.signal, reading)
            values.append(reading)

    @contextlib.contextmanager
    def _lists(self, stretch: Stretch, doing: str) -> Iterator[Any]:
        """Load each channel's list and route the meter's trigger. Yield the trigger that starts them all."""
        lists: list[Any] = []

        def load() -> None:
            for source, values in stretch.values.items():
                lists.append(self._channels[source].dc_list(_as_sent(source, values), dwell_s=stretch.dwell))
                lists[-1].start_on(trigger)
            at_end = self._recorders[stretch.meter].samples_at_once
            marker = lists[0].step_end_marker() if at_end else lists[0].step_start_marker()
            self._dac.connect_external_trigger(self._ports[stretch.meter], marker, _PULSE_WIDTH)

        def unload() -> None:
            for source, each in zip(stretch.values, lists, strict=False):
                # Closing a list sets it to start without a trigger, so it must not be left to arm itself again.
                self._channels[source].write_channel("sour{0}:dc:init:cont off")
                each.close()

        with self._dac.allocate_trigger() as trigger:
            try:
                self._bus.send(load, doing)
                yield trigger
            except BaseException:
                with contextlib.suppress(DeviceError):
                    self._bus.send(unload, doing)
                raise
            self._bus.send(unload, doing)

    def stop_lists(self) -> list[str]:
        """Stop whatever a fault or a kill may have left playing. Return what failed."""
        return self._tidy((self._bus, channel.dc_abort) for channel in self._channels.values())

    def rest(self) -> list[str]:
        """Stop the lists, and let the meters answer at once again. Return what failed."""
        faults = self.stop_lists() + self._tidy((meter.bus, each.rest) for meter, each in self._recorders.items())
        self._at_rest = not faults
        return faults

    def _tidy(self, jobs: Iterable[tuple[Bus, Callable[[], None]]]) -> list[str]:
        faults = []
        for bus, job in () if self._at_rest else jobs:
            try:
                bus.send(job, "Stopping the buffered sweeps")
            except DeviceError as error:
                faults.append(str(error))
        return list(dict.fromkeys(faults))


def _as_sent(source: Source, values: Floats) -> list[float]:
    """Return the instrument's values. Lists travel in single precision, whose rounding must not pass a limit."""
    output = source.output
    exact = parameters.to_instrument(output.parameter, values * output.gain)
    sent = exact.astype(np.float32)
    outside = (sent < exact.min()) | (sent > exact.max())
    sent[outside] = np.nextafter(sent[outside], np.float32(exact.mean()))
    return [float(value) for value in sent]
