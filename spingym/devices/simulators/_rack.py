"""What a simulated rack charges for each kind of request."""

from dataclasses import dataclass

import numpy as np

from spingym.scans import Floats

from .._route import Route
from ..requests import Line, Map, Request, Shots, Trace


@dataclass(frozen=True)
class Rack:
    """Instrument overheads (s), on top of ramps and integration.

    Attributes:
        point: settling and readout of one DC point.
        small_step: the ramp time that a DC point's overhead already covers.
        row: once for each row of a DC line or map.
        pixel: settling of one pixel on the fast lines.
        fast_sweep: arming a line or map on the fast lines.
        record: arming the digitiser and fetching a trace or a batch of shots.
    """

    point: float
    small_step: float = 0.0
    row: float = 0.0
    pixel: float = 0.0
    fast_sweep: float = 0.0
    record: float = 0.0

    def waits(self, request: Request, route: Route) -> Floats:
        """Return the dead time before each point or pixel, or the one before a record."""
        if isinstance(request, Trace | Shots):
            return route.ramp_seconds + self.record
        if route.offsets is not None:
            waits = np.full(route.size, self.pixel)
            waits[0] += route.ramp_seconds[0] + self.fast_sweep
            return waits
        waits = self.point + np.maximum(route.ramp_seconds - self.small_step, 0.0)
        if isinstance(request, Line | Map):
            waits[:: request.x.points] += self.row
        return waits
