"""Read every signal that has a limit often enough: by the volts that gates have moved, and by the time gone by."""

import math
from collections.abc import Callable, Iterable, Mapping

from .._description import Description
from .._device import Clock
from ._meter import Meter
from ._tables import WatchTable

# A voltage with a narrow range, such as a bias, is also watched this many times across it.
_READINGS_ACROSS_A_RANGE = 20
# A quick meter is read sooner than the device file asks: after this many times what its reading takes.
_REST_PER_READING = 10
# But it is not read by time more often than this (s).
_SHORTEST_INTERVAL = 0.25
# A wait that is shorter than this (s) is not broken up for a reading.
_BRIEF_WAIT = 0.01


class LimitWatch:
    """The limits of a device's signals during one request after another.

    Attributes:
        seconds: the longest time for which a signal may go unread while a request is carried out.
    """

    def __init__(self, description: Description, meters: Iterable[Meter], table: WatchTable, clock: Clock) -> None:
        meters = list(meters)
        self.seconds = table.seconds
        self._clock = clock
        self._first = self._measuring = meters[0]
        # For each signal with a limit: how far gates have moved since its last reading, in units of their reach.
        self._moved = {meter: 0.0 for meter in meters if math.isfinite(meter.signal.limit)}
        self._cost: dict[Meter, float] = {}
        self._reach = {
            control.name: min(table.volts, (control.high - control.low) / _READINGS_ACROSS_A_RANGE) or table.volts
            for control in description.controls
            if control.unit == "V"
        }
        self._active = self._has_stepped = self._reads_points = False
        self._checkpoint: Callable[[], None] = lambda: None

    def begin(self, measuring: Meter | None, checkpoint: Callable[[], None], active: bool = True) -> None:
        """Start a request that reads this meter, if any. Unless `active`, no signal is read on the way."""
        self._measuring = measuring or self._first
        self._reads_points = measuring is not None
        self._checkpoint = checkpoint
        self._active = active
        self._has_stepped = False

    def share(self, distances: Mapping[str, float]) -> float:
        """Return how much of the way between two readings these moves take up."""
        return max((far / self._reach[role] for role, far in distances.items() if role in self._reach), default=0.0)

    @property
    def has_limits(self) -> bool:
        """Whether any signal has a limit."""
        return bool(self._moved)

    def before_step(self, distances: Mapping[str, float]) -> None:
        """Read each signal that this step would take too far from its last reading, or that is overdue."""
        share = self.share(distances)
        due = [meter for meter, moved in self._moved.items() if moved and moved + share > 1 + 1e-9]
        # A point that is one step away is read sooner than a reading before that step could help.
        self._read([*due, *self.overdue()] if self._has_stepped else due)
        self._checkpoint()
        self._has_stepped = True
        for meter in self._moved:
            self._moved[meter] += share

    def note_reading(self, meter: Meter) -> None:
        """Take note that a request has itself read this signal where the gates stand."""
        meter.read_at = self._clock.now()
        if meter in self._moved:
            self._moved[meter] = 0.0

    def after_point(self) -> None:
        """Note that the measured signal was read, and read the others that are due."""
        self.note_reading(self._measuring)
        # The main signal is read at every point of any other.
        main = [self._first] if self._first in self._moved and self._first is not self._measuring else []
        self._read([*main, *(meter for meter in self.overdue() if meter is not self._measuring)])
        self._has_stepped = False

    def finish(self) -> None:
        """Read each signal that has not been read where the gates now stand."""
        self._read([meter for meter, moved in self._moved.items() if moved])

    def wait(self, seconds: float) -> None:
        """Let this much time pass, with readings and chances to stop on the way."""
        end = self._clock.now() + seconds
        self._checkpoint()
        if seconds <= 0:
            self._read(self.overdue())
        # A hair is left over when times are added.
        while (left := end - self._clock.now()) > 1e-12 * abs(end):
            due_at = min(map(self._due_at, self._moved), default=math.inf) if self._active else math.inf
            due_in = min(due_at - self._clock.now(), self.seconds)
            if left <= max(due_in, _BRIEF_WAIT):
                self._clock.wait(left)
                return
            self._clock.wait(max(due_in, _BRIEF_WAIT))
            self._read(self.overdue())
            self._checkpoint()

    def overdue(self) -> list[Meter]:
        """Return the signals that have gone unread for too long."""
        now = self._clock.now()
        return [meter for meter in self._moved if now >= self._due_at(meter) - 1e-6]

    def _due_at(self, meter: Meter) -> float:
        return meter.read_at + min(
            self.seconds, max(_SHORTEST_INTERVAL, _REST_PER_READING * self._cost.get(meter, 0.0))
        )

    def _read(self, meters: list[Meter]) -> None:
        if not (self._active and meters):
            return
        for meter in dict.fromkeys(meters):
            # A long averaging time would blind the watch on the main signal, but a filter in use must be left alone.
            in_use = self._reads_points and meter.averaging.timer is self._measuring.averaging.timer
            spared = in_use and (meter is not self._measuring or meter.averaging.is_filter)
            began = self._clock.now()
            meter.glance(briefly=meter is self._first and not spared)
            self._cost[meter] = self._clock.now() - began
            self._moved[meter] = 0.0
        # Otherwise two slow meters would each be overdue by the time that the other has answered.
        for meter in meters:
            meter.read_at = self._clock.now()
