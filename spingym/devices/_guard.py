"""The guard in front of every device: it checks a whole request before anything moves, and plans its ramps."""

import contextlib
import math
from collections.abc import Iterable

import numpy as np

from spingym.errors import DeviceError, LimitError, OverCurrentError
from spingym.scans import Axis, Floats, Scan

from ._description import Description, Digitiser, Signal
from ._device import Device
from ._route import Route
from .requests import Line, Map, Move, Point, Request, Shots, Sweep, Trace

# A route holds every setpoint of every control in memory.
MAX_SETPOINTS = 2048 * 2048
# A record of this many samples takes 400 MB.
MAX_SAMPLES = 50_000_000

# Sums of floats miss a limit by a few units in the last place. That much is clipped, and more is refused.
_ROUNDING = 1e-12


def check_readings(signal: Signal, values: Floats | float) -> None:
    """Raise if a reading is not finite, or is larger than the signal's limit."""
    largest = float(np.abs(values).max(initial=0.0))
    if not math.isfinite(largest):
        raise DeviceError(f"The {signal.title} read {largest}. Check the meter's range and its cable.")
    if largest > signal.limit:
        raise OverCurrentError(
            f"The {signal.title} reached {largest:.3g} {signal.unit}, "
            f"above its limit of {signal.limit:.3g} {signal.unit}."
        )


class Guard:
    """Carries out requests on a device, within its limits, largest steps and ramp rates.

    Args:
        device: a simulator, instruments or a recording.

    Examples:
        >>> from spingym.devices import Guard, Line, Sweep
        >>> from spingym.devices.simulators.donor import DonorSimulator
        >>> guard = Guard(DonorSimulator(0))
        >>> guard.measure(Line(Sweep("TG", 0.0, 0.5, 11))).values.shape
        (11,)
        >>> guard.position()["TG"]
        0.5
    """

    def __init__(self, device: Device) -> None:
        self.device = device
        self.description: Description = device.description
        controls = self.description.controls
        self._low = np.array([control.low for control in controls], dtype=float)
        self._high = np.array([control.high for control in controls], dtype=float)
        self._slack = _ROUNDING * np.maximum(np.abs(self._low), np.abs(self._high))
        self._rate = np.array([control.ramp_rate for control in controls], dtype=float)
        self._amplitude = np.array([control.fast.amplitude if control.fast else 0.0 for control in controls])
        self._slew = np.array([control.fast.slew_rate if control.fast else math.inf for control in controls])
        self._pairs = [
            (self.description.index(pair.first), self.description.index(pair.second), pair)
            for pair in self.description.differences
        ]

    def position(self) -> dict[str, float]:
        """Return the present value of every control, by role, in SI units."""
        return self.description.named(self._present())

    def measure(self, request: Request) -> Scan:
        """Check a request, carry it out and return the answer.

        Args:
            request: a `Move`, `Point`, `Line`, `Map`, `Trace` or `Shots`, in SI units.

        Returns:
            The readings and their axes, in SI units.

        Raises:
            LimitError: the request was refused, and nothing has moved.
            DeviceError: an instrument failed, or a reading was above its limit.
        """
        return self.follow(request, self.route(request))

    def route(self, request: Request) -> Route:
        """Check a request and return its route, without moving anything."""
        if not isinstance(request, Request):
            raise LimitError(f"{request!r} is not a measurement request. Nothing was moved.")
        self.description.signal(request.signal)
        # Reading every source would take longer than a single point does. Instruments read those that matter when
        # they take the point, and have it planned anew if one was moved.
        if isinstance(request, Point) and (recall := getattr(self.device, "recalled_position", None)):
            with contextlib.suppress(LimitError):
                return self._route_from(request, recall())
        return self._route_from(request, self._present())

    def _route_from(self, request: Request, start: Floats) -> Route:
        """Check a request as if the controls stood at `start` (SI units, in the description's order)."""
        self._check(start, "is now at", " Ramp it back in with `spingym check FILE --recover` or Guard.recover().")
        at = self.description.vector(request.at, start)
        if isinstance(request, Line | Map):
            return self._sweep_route(request, start, at)
        setpoints = self._within_limits(at[np.newaxis])
        if isinstance(request, Move):
            return self._plan(start, setpoints, None, (0,), 0.0)
        if isinstance(request, Point):
            return self._plan(start, setpoints, None, (), request.integration or self.description.integration)
        digitiser = self._digitiser(request)
        samples = max(1, round(request.duration * digitiser.sample_rate))
        shape = (samples,) if isinstance(request, Trace) else (request.count, samples)
        _check_size(math.prod(shape), MAX_SAMPLES, "samples")
        offsets = None if isinstance(request, Trace) else self._pulse_levels(request, setpoints)
        return self._plan(start, setpoints, offsets, shape, 1 / digitiser.sample_rate)

    def follow(self, request: Request, route: Route) -> Scan:
        """Carry out the route that was just planned for this request, and return the answer."""
        signal = self.description.signal(request.signal)
        values = np.asarray(self.device.acquire(request, route), dtype=float)
        if values.size != route.size:
            raise DeviceError(f"The device returned {values.size} values where {route.size} were asked for.")
        check_readings(signal, values)
        values = values.reshape(route.shape)
        if isinstance(request, Map) and request.snake:
            values = _reverse_alternate_rows(values)
        return Scan(values, self._axes(request, route), signal.name, signal.unit)

    def recover(self) -> None:
        """Ramp controls that are outside their limits to the nearest values inside, at their usual step and rate."""
        start = self._present()
        target = np.clip(start, self._low, self._high)
        # Closing one pair can open the next, so go round until all hold. What is left is refused below.
        for _ in range(100 * len(self._pairs)):
            for i, j, pair in self._pairs:
                excess = math.copysign(max(abs(target[i] - target[j]) - pair.limit, 0), target[i] - target[j])
                target[i] -= excess / 2
                target[j] += excess / 2
            target = np.clip(target, self._low, self._high)
        route = self._plan(start, self._within_limits(target[np.newaxis]), None, (0,), 0.0)
        self.follow(Move(at=self.description.named(target)), route)

    def _present(self) -> Floats:
        position = np.array(self.device.position(), dtype=float)
        if not math.isfinite(position.sum()):
            name = self.description.names[int(np.argmin(np.isfinite(position)))]
            raise DeviceError(f"The present value of {name} is unknown, so no ramp can start. Nothing was moved.")
        return position

    def _check(self, values: Floats, verb: str = "would reach", remedy: str = "") -> None:
        inside = (values >= self._low - self._slack) & (values <= self._high + self._slack)
        if not inside.all():
            where = tuple(np.argwhere(~inside)[0])
            control = self.description.controls[where[-1]]
            raise LimitError(
                f"{control.title} {verb} {values[where]:.6g} {control.unit}, outside its limits of "
                f"{control.low:.6g} to {control.high:.6g} {control.unit}. Nothing was moved.{remedy}"
            )
        for i, j, pair in self._pairs:
            # A difference carries the rounding of the two voltages, which may be far larger than it is.
            slack = self._slack[i] + self._slack[j]
            if (largest := np.abs(values[..., i] - values[..., j]).max()) > pair.limit + slack:
                first = self.description.controls[i].title
                second = self.description.controls[j].title
                raise LimitError(
                    f"The difference between {first} and {second} {verb} {largest:.6g} V, "
                    f"above its limit of {pair.limit:.6g} V. Nothing was moved.{remedy}"
                )

    def _within_limits(self, setpoints: Floats) -> Floats:
        self._check(setpoints)
        clipped = np.maximum(setpoints, self._low)
        return np.minimum(clipped, self._high, out=clipped)

    def _plan(
        self, start: Floats, setpoints: Floats, offsets: Floats | None, shape: tuple[int, ...], integration: float
    ) -> Route:
        moves = np.empty_like(setpoints)
        moves[0] = setpoints[0] - start
        np.subtract(setpoints[1:], setpoints[:-1], out=moves[1:])
        ramp_seconds = np.divide(np.abs(moves, out=moves), self._rate, out=moves).max(axis=1)
        return Route(
            self.description, start, np.ascontiguousarray(setpoints), ramp_seconds, offsets, shape, integration
        )

    def _sweep_route(self, request: Line | Map, start: Floats, at: Floats) -> Route:
        sweeps = _sweeps(request)
        shape = tuple(sweep.points for sweep in sweeps)
        _check_size(math.prod(shape), MAX_SETPOINTS, "points")
        swept = [self.description.index(sweep.along) for sweep in sweeps if isinstance(sweep.along, str)]
        if len(set(swept)) < len(swept):
            raise LimitError(f"Both axes of a map sweep {sweeps[0].along}. Nothing was moved.")
        origin = self.description.vector({sweep.along: 0.0 for sweep in sweeps if isinstance(sweep.along, str)}, at)
        directions = np.array([self.description.vector(sweep.direction) for sweep in sweeps])
        # Most controls of a large chip stand still, and only the others are worked out point by point.
        moving = np.flatnonzero(directions.any(axis=0))
        with np.errstate(over="ignore", invalid="ignore"):
            points = _grid(request, origin[moving], directions[:, moving])
        # The points fill a parallelogram, so each control and each difference is largest at one of its corners.
        corners = np.repeat(origin[np.newaxis], 4, axis=0)
        corners[:, moving] = points[[0, shape[-1] - 1, -shape[-1], -1]]
        corners = self._within_limits(corners)
        points = np.minimum(np.maximum(points, self._low[moving]), self._high[moving])
        if not request.fast:
            setpoints = np.repeat(corners[:1], len(points), axis=0)
            setpoints[:, moving] = points
            return self._plan(start, setpoints, None, shape, request.integration or self.description.integration)
        if self.description.fast_integration is None:
            raise LimitError("This rack cannot sweep its fast lines. Ask for a DC sweep. Nothing was moved.")
        integration = request.integration or self.description.fast_integration
        centre = origin
        for sweep, direction in zip(sweeps, directions, strict=True):
            centre = centre + direction * (sweep.start + sweep.stop) / 2
        setpoints = self._within_limits(centre[np.newaxis])
        points -= setpoints[0, moving]
        self._check_fast(points, np.full(len(points), integration), moving)
        offsets = np.zeros((len(points), len(origin)))
        offsets[:, moving] = points
        return self._plan(start, setpoints, offsets, shape, integration)

    def _check_fast(self, offsets: Floats, seconds: Floats, controls: Iterable[int]) -> None:
        """Check amplitudes, and that every edge, from rest and back to it too, fits in its time at the slew limit.

        `offsets` has a column for each of these `controls`.
        """
        from_rest = np.maximum(np.abs(offsets[0]) / seconds[0], np.abs(offsets[-1]) / seconds[-1])
        between = (np.abs(offsets[1:] - offsets[:-1]) / seconds[1:, np.newaxis]).max(axis=0, initial=0.0)
        for i, largest, slew in zip(controls, np.abs(offsets).max(axis=0), np.maximum(from_rest, between), strict=True):
            control = self.description.controls[i]
            if largest > self._amplitude[i] * (1 + _ROUNDING):
                limit = f"whose limit is ±{control.fast.amplitude:.6g} V" if control.fast else "but it has none"
                raise LimitError(
                    f"{control.title} would need {largest:.6g} V on its fast line, {limit}. Nothing was moved."
                )
            if slew > self._slew[i]:
                raise LimitError(
                    f"The fast line of {control.title} would slew at {slew:.6g} V/s, "
                    f"above its limit of {self._slew[i]:.6g} V/s. Nothing was moved."
                )

    def _digitiser(self, request: Trace | Shots) -> Digitiser:
        digitiser = self.description.digitiser
        if digitiser is None:
            raise LimitError("This rack has no digitiser, so it takes no traces or shots. Nothing was moved.")
        if request.duration > digitiser.longest * (1 + _ROUNDING):
            raise LimitError(
                f"A record of {request.duration:.6g} s is longer than the digitiser's {digitiser.longest:.6g} s. "
                "Nothing was moved."
            )
        return digitiser

    def _pulse_levels(self, request: Shots, setpoints: Floats) -> Floats:
        if not self.description.pulses:
            raise LimitError("This rack cannot play pulse sequences. Nothing was moved.")
        drive = self.description.drive
        for burst in (segment.burst for segment in request.segments if segment.burst):
            if drive is None:
                raise LimitError("This rack has no microwave drive for a burst. Nothing was moved.")
            if not (drive.low <= burst.frequency <= drive.high and burst.power <= drive.max_power):
                raise LimitError(
                    f"A burst of {burst.power:.6g} dBm at {burst.frequency:.6g} Hz is outside the drive's limits: "
                    f"{drive.max_power:.6g} dBm at most, from {drive.low:.6g} to {drive.high:.6g} Hz. "
                    "Nothing was moved."
                )
        offsets = np.array([self.description.vector(segment.levels) for segment in request.segments])
        seconds = np.array([segment.duration for segment in request.segments])
        # Two shots in a row hold every edge, the one between shots too.
        repeats = min(request.count, 2)
        self._check_fast(np.tile(offsets, (repeats, 1)), np.tile(seconds, repeats), range(offsets.shape[1]))
        self._check(setpoints + offsets)
        return offsets

    def _axes(self, request: Request, route: Route) -> tuple[Axis, ...]:
        if isinstance(request, Point):
            return ()
        if isinstance(request, Line | Map):
            return tuple(sweep.axis(self.description) for sweep in _sweeps(request))
        time = Axis("time", np.arange(route.shape[-1], dtype=float) * route.integration, "s")
        return (Axis("shot", np.arange(request.count)), time) if isinstance(request, Shots) else (time,)


def _sweeps(request: Line | Map) -> tuple[Sweep, ...]:
    return (request.x,) if isinstance(request, Line) else (request.y, request.x)


def _grid(request: Line | Map, origin: Floats, directions: Floats) -> Floats:
    """Return the points of a line or a map in the order they are visited, one row a point."""
    # numpy is several times faster on a few long rows than on many short ones, so each control has a row at first.
    grid = origin[:, np.newaxis]
    for sweep, direction in zip(_sweeps(request), directions, strict=True):
        grid = grid.reshape(len(origin), -1, 1) + np.multiply.outer(direction, sweep.values)[:, np.newaxis]
    if isinstance(request, Map) and request.snake:
        grid[:, 1::2] = grid[:, 1::2, ::-1]
    return grid.reshape(len(origin), -1).T


def _reverse_alternate_rows(rows: Floats) -> Floats:
    rows = rows.copy()
    rows[1::2] = rows[1::2, ::-1]
    return rows


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise LimitError(f"A request of {size:,} {what} is above the limit of {limit:,}. Split it. Nothing was moved.")
