"""Take the DC points of one request, and keep only those that were read with every control in its place."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spingym.errors import DeviceError
from spingym.scans import Floats

from .._device import Clock
from .._route import Route
from ..progress import SweepProgress
from ..requests import Line, Map, Point, Request
from ._buffered import BufferedSweeps
from ._meter import Meter
from ._ramps import Ramps
from ._source import Source
from ._watch import LimitWatch

# In a long sweep, the sources at rest are read and the meter's bus is tested this often (s).
AUDIT_SECONDS = 60.0
# Within a row, new points are handed over for keeping this often (s).
_SAVE_SECONDS = 5.0
# In a map of more points than this, a source that follows promptly is trusted for more than one step.
_SMALL_MAP = 64
# A sweep that has had to go back this many times without getting further is given up.
_MOST_RETAKES = 5


class PointTaker:
    """One pass along the setpoints of a point, line or map.

    Reading every source back at every point would take half as long again. So a source that follows promptly is
    trusted for some points. If it then proves to have been late, those points are taken again, and if it has failed,
    they are dropped.
    """

    def __init__(
        self,
        request: Request,
        route: Route,
        moving: Sequence[Source],
        meter: Meter,
        ramps: Ramps,
        watch: LimitWatch,
        clock: Clock,
        buffered: BufferedSweeps | None,
    ) -> None:
        self._request = request
        self._route = route
        self._moving = moving
        self._meter = meter
        self._ramps = ramps
        self._sources = list(ramps.sources.values())
        self._watch = watch
        self._clock = clock
        self._buffered = buffered
        self._row = request.x.points if isinstance(request, Line | Map) else 1
        is_large_map = isinstance(request, Map) and route.size > _SMALL_MAP
        self._confirms_every_step = not is_large_map or ramps.trusted_points == 1
        # The setpoint at which the controls stand, or -1 for the route's start.
        self._at = -1
        self._saved_at = self._audited_at = clock.now()
        self._audited = self._furthest = self._retakes = 0

    def take(self, progress: SweepProgress, checkpoint: Callable[[], None]) -> Floats:
        """Go on after the points that `progress` holds, and return all of them."""
        values = progress.values
        # The controls must end at the last setpoint, so that one is always taken now.
        progress.withdraw(len(values) - self._route.size + 1 if len(values) >= self._route.size else 0)
        self._audited = len(values)
        try:
            while len(values) < self._route.size:
                checkpoint()
                self._go_to(len(values))
                if self._withdraw_doubtful(progress):
                    continue
                self._read(values)
                self._watch.after_point()
                if self._is_audit_due(len(values)):
                    self._audit(progress)
                self._withdraw_doubtful(progress)
                if len(values) < self._route.size:
                    self._save_if_due(progress)
        except BaseException:
            progress.withdraw(max(source.points_in_doubt for source in self._sources))
            raise
        return np.array(values)

    def _go_to(self, index: int) -> None:
        route = self._route
        watch = self._watch
        every_step = self._confirms_every_step
        if index != self._at + 1 or not index:
            self._ramps.follow(self._leg(self._at, index), 0, watch.before_step)
            for source in self._moving:
                if not source.is_confirmed:
                    source.confirm()
        elif isinstance(self._request, Map) and index % self._row == 0 and not getattr(self._request, "snake", False):
            # The flyback goes back over the row that has just been read, so it is watched by time alone.
            row_start = index - self._row
            self._ramps.follow(self._leg(self._at, row_start), 0, lambda _: watch.before_step({}), every_step)
            self._ramps.follow(self._leg(row_start, index), 0, watch.before_step, every_step)
        else:
            self._ramps.follow(route, index, watch.before_step, every_step)
        self._at = index

    def _leg(self, first: int, last: int) -> Route:
        """Return the straight way between two setpoints, which is within limits because both its ends are."""
        route = self._route
        start = route.setpoints[first] if first >= 0 else route.start
        return replace(route, start=start, setpoints=route.setpoints[last : last + 1])

    def _read(self, values: list[float]) -> None:
        """Read the point at which the controls stand, or play the next few in one buffered sweep."""
        still_since = max(source.settled_at for source in self._sources)
        if (left := still_since - self._clock.now()) > 0:
            self._watch.wait(left)
        route = self._route
        rest_of_row = route.setpoints[self._at : (self._at // self._row + 1) * self._row]
        if self._buffered and (stretch := self._buffered.plan(self._meter, rest_of_row, route.integration)):
            readings = self._buffered.play(stretch)
            self._at += len(readings) - 1
            for source in self._sources:
                source.points_unread += 0 if source in stretch.values else len(readings)
            self._buffered.keep(stretch, readings, values)
            return
        values.append(self._meter.average(route.integration, still_since, self._watch.wait))
        for source in self._sources:
            source.points_unread += 1
            source.points_unconfirmed += not source.is_confirmed

    def _is_audit_due(self, taken: int) -> bool:
        if isinstance(self._request, Point):
            return False
        return taken == self._route.size or self._clock.now() - self._audited_at > AUDIT_SECONDS

    def _audit(self, progress: SweepProgress) -> None:
        """Confirm every source, and that each reading since the last audit was the answer to its own query."""
        if not self._meter.bus.is_in_step():
            self._go_back(progress, len(progress.values) - self._audited)
        for source in self._sources:
            source.confirm()
        self._audited = len(progress.values)
        self._audited_at = self._clock.now()

    def _withdraw_doubtful(self, progress: SweepProgress) -> bool:
        count = max(source.points_in_doubt for source in self._sources)
        if count:
            self._go_back(progress, count)
        return bool(count)

    def _go_back(self, progress: SweepProgress, count: int) -> None:
        reached = len(progress.values)
        self._retakes = 1 if reached > self._furthest else self._retakes + 1
        self._furthest = max(self._furthest, reached)
        progress.withdraw(count)
        self._audited = min(self._audited, len(progress.values))
        for source in self._sources:
            source.points_in_doubt = 0
            source.points_unread = max(source.points_unread - count, 0)
            source.points_unconfirmed = max(source.points_unconfirmed - count, 0)
        if self._retakes > _MOST_RETAKES:
            raise DeviceError(
                f"The same points had to be taken {_MOST_RETAKES} times, because replies came late or out of step. "
                "Check the instruments' cables and time-outs."
            )

    def _save_if_due(self, progress: SweepProgress) -> None:
        if len(progress.values) % self._row == 0 or self._clock.now() - self._saved_at > _SAVE_SECONDS:
            progress.save()
            self._saved_at = self._clock.now()
