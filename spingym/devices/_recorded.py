"""A device that answers requests from a measured Scan."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from spingym.errors import InputError, UnknownNameError
from spingym.scans import Axis, Floats, Scan, load, to_si
from spingym.scans.gaps import nearest_readings

from ._description import Control, Description, Digitiser, Signal
from ._route import Route
from .requests import Shots, Trace
from .simulators import Rack, Simulator

# A recording does not say what its rack cost, so it is charged like a slow DC rack.
_RACK = Rack(point=0.1)
# A ramp from one end of an axis to the other takes this long (s).
_SECONDS_ACROSS = 10.0


class RecordedDevice(Simulator):
    """Plays back a measured line, map or time trace.

    Each axis of a line or map becomes a control, in SI units, whose limits are the measured range. Readings are
    interpolated between the measured ones, and gaps take the nearest reading. A time trace is played in a loop, at a
    single control that cannot move.

    Args:
        source: a Scan, or anything that `spingym.load` reads.
        roles: new names for the axes, such as `{"B8": "LB"}`.
        run, signal: what to take from a file that holds several.
        scales: rough scales for the description.

    Examples:
        >>> from spingym.devices import Guard, Point
        >>> recording = Scan([0.0, 2e-9], (Axis("B8", [0.0, 1.0], "V"),), "current", "A")
        >>> float(Guard(RecordedDevice(recording, {"B8": "LB"})).measure(Point(at={"LB": 0.5})).values)
        1e-09
    """

    def __init__(
        self,
        source: Any,
        roles: Mapping[str, str] | None = None,
        *,
        run: int | str | None = None,
        signal: str | None = None,
        scales: Mapping[str, float] | None = None,
    ) -> None:
        scan = _one_reading_a_setpoint(to_si(load(source, run=run, signal=signal)))
        roles = roles or {}
        for name in roles:
            if name not in (names := [axis.name for axis in scan.axes]):
                raise UnknownNameError.among("axis", name, names)
        self._scan = scan
        self._played = 0
        if scan.ndim == 1 and scan.x.unit == "s":
            rate = 1 / float(np.median(np.diff(scan.x.values)))
            digitiser = Digitiser(rate, bandwidth=rate / 2, longest=len(scan.x) / rate)
            controls: tuple[Control, ...] = (Control("fixed", 0.0, 0.0, 1.0, 1.0),)
        else:
            digitiser = None
            controls = tuple(_control(axis, roles.get(axis.name, axis.name)) for axis in scan.axes)
        signals = (Signal(scan.name, scan.unit),)
        super().__init__(Description(controls, signals, digitiser=digitiser, scales=scales or {}), _RACK)

    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return the recording at each row of controls, or the next stretches of a trace, averaged."""
        if digitiser := self.description.digitiser:
            samples = min(max(1, round(integration * digitiser.sample_rate)), len(self._scan.x))
            return np.array([self._play(samples).mean() for _ in starts])
        return RegularGridInterpolator([axis.values for axis in self._scan.axes], self._scan.values)(controls)

    def record(self, request: Trace | Shots, route: Route, start: float) -> Floats:
        """Return the next stretch of the trace."""
        return self._play(route.size)

    def _play(self, samples: int) -> Floats:
        first = self._played
        self._played = (self._played + samples) % len(self._scan.x)
        return self._scan.values.take(np.arange(first, first + samples), mode="wrap")


def _control(axis: Axis, name: str) -> Control:
    low, high = float(axis.values[0]), float(axis.values[-1])
    return Control(name, low, high, max_step=high - low, ramp_rate=(high - low) / _SECONDS_ACROSS, unit=axis.unit)


def _one_reading_a_setpoint(scan: Scan) -> Scan:
    """Return the scan on strictly rising axes, with gaps filled and repeats averaged."""
    missing = ~np.isfinite(scan.values)
    if scan.ndim not in (1, 2) or missing.all() or any(len(np.unique(axis.values)) < 2 for axis in scan.axes):
        raise InputError(
            f"A recorded device needs readings on a line, map or trace, but {scan.name!r} has shape {scan.values.shape}"
            f" with {np.count_nonzero(~missing)} readings."
        )
    scan = scan.ascending()
    values = nearest_readings(scan.values, ~np.isfinite(scan.values))
    axes = []
    for dimension, axis in enumerate(scan.axes):
        setpoints, first, counts = np.unique(axis.values, return_index=True, return_counts=True)
        values = np.add.reduceat(values, first, axis=dimension) / counts.reshape(-1, *[1] * (scan.ndim - 1 - dimension))
        axes.append(Axis(axis.name, setpoints, axis.unit))
    return Scan(values, tuple(axes), scan.name, scan.unit)
