"""The device that a run drives: it answers from the journal while it can, and journals what it then measures."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spingym.devices import Description, Device, Guard, LabClock, Line, Map, Move, Note, Request, Route, Stage
from spingym.devices.plans import drive
from spingym.devices.progress import SweepProgress
from spingym.envs import Measurement, Recorder
from spingym.errors import LimitError, SpingymError
from spingym.scans import Floats, Scan

from ._deadline import acquire_in_time
from ._journal import Entry, Journal, Position, count_measurements
from ._reference import choose_reference
from ._stopping import Say, Stopper

# The stage of the ramps and the reference measurement with which a resume begins.
RESUME_STAGE = "resume"
# Two readings of a source that has not moved differ by less than this share of its largest step.
_READBACK_SHARE = 0.25


class DeviceMoved(BaseException):
    """The journal was rewound to the start of its last stage, and the episode must be played again."""


class JournalledDevice(Recorder):
    """Sits between the guard and the device for one episode.

    While it replays, it gives back the readings, positions and lab times of the journal, so the agent takes the same
    turns and the device is not touched. Its clock moves only with a request, which makes the budget replay too.

    Args:
        journal: is replayed, and then added to.
        redrawn: the device is a simulator drawn afresh from its seed. It is given the replayed requests too, which
            brings its hidden state to where it was.
        limit: the lab time (s) that no measurement may pass, apart from those that confirm a claim.
        begin: is called before anything moves or is written.
        stored: is called after each entry is on disk.

    Attributes:
        moved: whether the device has been given a request.
    """

    def __init__(
        self,
        journal: Journal,
        redrawn: bool,
        limit: float | None,
        stopper: Stopper,
        say: Say,
        begin: Callable[[], None],
        stored: Callable[[], None],
    ) -> None:
        self.moved = False
        self._limit = limit
        self._journal = journal
        self._history = journal.history
        self._redrawn = redrawn
        self._stopper = stopper
        self._say = say
        self._begin = begin
        self._stored = stored
        # The moment on the device's clock at which the run's own showed `_lab_seconds_then`.
        self._then: float | None = None
        self._lab_seconds_then = 0.0

    def attach(self, device: Device) -> Device:
        """Begin an episode at the journal's start."""
        self._device = device
        self.description: Description = device.description
        self.clock = LabClock()
        self._replayed = 0
        self._live = self._history.start is None
        self._from_journal = False
        self._plans_stage = "start"
        self._notes: list[Note] = []
        self._positions: list[Position] = []
        self._stage: str | None = None
        self._confirming = self._sweep_has_begun = False
        self._going_on_with: Entry | None = None
        if self._redrawn or self._live:
            self._then = device.clock.now()
        return self

    @property
    def replayed(self) -> int:
        """How many measurements came from the journal."""
        return count_measurements(self._history.kept[: self._replayed])

    def position(self) -> Floats:
        """Return the controls: as they are, or as they were read at this point of the journal."""
        kept = self._history.kept
        position = self._history.start
        if self._live or self._redrawn:
            position = _position(self._device.position())
        elif self._replayed < len(kept):
            read = kept[self._replayed].positions
            position = read[min(len(self._positions), len(read) - 1)]
        elif kept:
            position = kept[-1].end
        assert position is not None
        self._positions.append(position)
        return np.array(position)

    def recalled_position(self) -> Floats:
        """Return the controls to plan a single point from, which instruments need not read afresh."""
        recall = getattr(self._device, "recalled_position", None)
        if not (self._live and recall):
            return self.position()
        self._positions.append(_position(recall()))
        return np.array(self._positions[-1])

    def acquire(self, request: Request, route: Route) -> Floats:
        """Answer a request from the journal if it is the next one there, and from the device if not."""
        self._stopper.checkpoint()
        self._begin()
        self._journal.begin(self._positions[0])
        self._end = _position(route.setpoints[-1])
        entry = self._next_entry(request, route)
        self._from_journal = entry is not None
        if entry and not self._redrawn:
            self.clock = LabClock(entry.measurement.ended)
            return entry.as_taken()
        if not (entry or self._live):
            self._go_live(route.start, self._stopped_at(request, route))
            if not self._redrawn:
                # The route was planned from the journal's position. A ramp must start from the device's own.
                route = Guard(self._device).route(request)
        self.moved = True
        try:
            with self._keeping_points(request, route):
                if self._limit is None or entry or self._confirming or isinstance(request, Move):
                    values = self._device.acquire(request, route)
                else:
                    values = acquire_in_time(self._device, request, route, self._now(), self._limit)
        finally:
            self.clock = LabClock(self._now())
        if entry and not np.array_equal(values, entry.as_taken()):
            self._from_journal = False
            self._go_live(route.start)
        if last_known := getattr(self._device, "last_known", None):
            # A point is planned anew if a source proves to have been moved.
            self._end = _position(self.description.vector(last_known(), route.setpoints[-1]))
        return values

    def _stopped_at(self, request: Request, route: Route) -> Entry | None:
        """Return the sweep in which the run was stopped, if this is that sweep again, at the same voltages."""
        stopped = self._history.unfinished
        if stopped is None or self._replayed < len(self._history.kept) or stopped.measurement.request != request:
            return None
        # A source reads back a little differently from one process to the next.
        noise = [control.max_step * _READBACK_SHARE for control in self.description.controls]
        return stopped if (np.abs(route.setpoints[-1] - stopped.end) <= noise).all() else None

    @contextlib.contextmanager
    def _keeping_points(self, request: Request, route: Route) -> Iterator[None]:
        """Have the device store the points of a DC sweep as it goes, after those that an earlier try has left."""
        device: Any = self._device
        stopped = self._going_on_with
        self._going_on_with = None
        if not (isinstance(request, Line | Map) and not request.fast and hasattr(device, "progress")):
            yield
            return
        started = self._now()

        def begin() -> None:
            if self._sweep_has_begun:
                return
            signal = self.description.signal(request.signal)
            sweeps = (request.x,) if isinstance(request, Line) else (request.y, request.x)
            axes = tuple(sweep.axis(self.description) for sweep in sweeps)
            empty = Measurement(
                request,
                Scan(np.zeros(route.shape), axes, signal.name, signal.unit),
                self._plans_stage,
                started,
                started,
            )
            entry = Entry(empty, tuple(self._notes), _without_repeats(self._positions), self._end)
            self._journal.begin_sweep(entry.with_points([], started), goes_on=stopped is not None)
            self._sweep_has_begun = True

        def store(first: int, values: list[float]) -> None:
            begin()
            self._journal.add_points(first, values, self._now())

        self._sweep_has_begun = False
        if stopped:
            self._say(f"The sweep goes on after the {stopped.taken} of its {route.size} points that the journal holds.")
            begin()
        device.progress = progress = SweepProgress(stopped.as_taken() if stopped else (), store)
        try:
            yield
        except BaseException:
            # Whatever stopped the sweep matters more than a disk that is full as well.
            with contextlib.suppress(OSError):
                progress.save()
                if self._sweep_has_begun:
                    self._journal.end_stopped_sweep()
                    self._notes = []
            raise
        finally:
            device.progress = None

    def record(self, event: Measurement | Note) -> None:
        """Store a measurement with the notes before it, and sync it before anything else moves."""
        if not isinstance(event, Measurement):
            self._notes.append(event)
            if isinstance(event, Stage):
                self._plans_stage = event.name
            self._confirming |= event == Stage("confirmation")
            return
        if self._from_journal:
            self._replayed += 1
        else:
            if event.stage != self._stage and event.scan.values.size:
                self._stage = event.stage
                self._say(f"{event.started:9.1f} s  {event.stage}")
            # An agent may change the arrays that it is handed.
            event = replace(event, scan=replace(event.scan, values=event.scan.values.copy()))
            self._journal.add(Entry(event, tuple(self._notes), _without_repeats(self._positions), self._end))
        self._notes = []
        self._positions = []
        if not self._from_journal:
            self._stored()

    def finish(self, claimed: bool) -> float:
        """End the episode, and return the lab time (s) that this took.

        A claim that came wholly from the journal still has to put the device there.
        """
        before = self.clock.now()
        self._begin()
        if not self._live and claimed and not self._redrawn:
            self._go_live(np.array(self._history.kept[self._replayed - 1].end))
            self.clock = LabClock(self._now())
        else:
            self._set_aside_the_rest()
        self._journal.add_last_notes(self._notes)
        return self.clock.now() - before

    def _now(self) -> float:
        assert self._then is not None
        return self._lab_seconds_then + float(self._device.clock.now() - self._then)

    def _next_entry(self, request: Request, route: Route) -> Entry | None:
        if self._live or self._replayed == len(self._history.kept):
            return None
        entry = self._history.kept[self._replayed]
        same = entry.measurement.request == request and entry.measurement.scan.values.shape == route.shape
        return entry if same else None

    def _set_aside_the_rest(self) -> None:
        if not self._live and (rest := self._history.kept[self._replayed :]):
            self._say(
                f"The run differs from the journal after {self.replayed} measurements, as it does when the agent or "
                f"spingym has changed, so it goes on live from there. The journal's other {count_measurements(rest)} "
                "are set aside: they stay in the folder, and their lab time still counts."
            )
            self._journal.rewind(self._replayed)

    def _go_live(self, position: Floats, stopped: Entry | None = None) -> None:
        is_at_the_end = self._replayed == len(self._history.kept)
        self._set_aside_the_rest()
        self._say(f"Replayed {self.replayed} measurements from the journal.")
        if not self._redrawn:
            if self._then is None:
                self._then = self._device.clock.now()
                self._lab_seconds_then = self._history.lab_seconds
            where = "the run left the device" if is_at_the_end else "the device stood at that point of the run"
            self._say(f"Ramping back to where {where}.")
            try:
                self._return_to(position, stopped)
            except LimitError as refusal:
                # The agent must not take this for a refusal of its own request, and carry on.
                raise SpingymError(f"The device cannot return to where the run left it. {refusal}") from refusal
            self._going_on_with = stopped
        self._live = True

    def _return_to(self, position: Floats, stopped: Entry | None) -> None:
        history = self._history
        back = Move(at=self.description.named(position))
        self._measure_aside(back)
        reference = choose_reference(
            [*history.kept[history.stale :], *([stopped] if stopped else [])], self.description
        )
        if reference is None:
            if count_measurements(history.kept[history.stale :]):
                self._say("No measurement so far can tell whether the device has moved, so none is repeated.")
            return
        if drive(reference.has_moved(), self._measure_aside):
            measured = [*history.kept, *([stopped] if stopped else [])]
            keep = _start_of_last_stage(measured)
            self._say(f"The device has moved, so the stage {measured[keep].measurement.stage} is done again.")
            self._journal.rewind(keep, moved=True)
            raise DeviceMoved
        self._say("The reference measurement agrees with the journal.")
        self._measure_aside(back)

    def _measure_aside(self, request: Request | Note) -> Scan:
        assert not isinstance(request, Note)
        self._stopper.checkpoint()
        guard = Guard(self._device)
        started = self._now()
        route = guard.route(request)
        self.moved = True
        scan = guard.follow(request, route)
        measurement = Measurement(request, scan, RESUME_STAGE, started, self._now())
        self._journal.add(Entry(measurement, (), (_position(route.start),), _position(route.setpoints[-1]), False))
        self._stored()
        return scan


def _position(values: Floats) -> Position:
    return tuple(map(float, values))


def _without_repeats(positions: list[Position]) -> tuple[Position, ...]:
    count = len(positions)
    while count > 1 and positions[count - 1] == positions[count - 2]:
        count -= 1
    return tuple(positions[:count])


def _start_of_last_stage(entries: Sequence[Entry]) -> int:
    """Return where the stage of the last measurement begins. Moves of a later stage go with it."""
    start = max(i for i, entry in enumerate(entries) if entry.measurement.scan.values.size)
    while start and entries[start - 1].measurement.stage == entries[start].measurement.stage:
        start -= 1
    return start
