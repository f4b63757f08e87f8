"""Scan around a place, and find the pair of bias triangles that is nearest to it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spingym.analysis.transport.frame import Frame, central_pair
from spingym.analysis.transport.picture import Picture
from spingym.devices import Description, Found, Plan
from spingym.scans import Floats

from .layout import window

# The high-resolution scan of van Esbroeck et al.
PIXELS = 32
# The low-resolution scan is this many windows wide, which is about one cell of the lattice, so it always has a pair.
_WIDE_WINDOWS = 2.0
_WIDE_PIXELS = 16


@dataclass(frozen=True, eq=False)
class Sighting:
    """A pair in a scan."""

    picture: Picture
    frame: Frame

    @property
    def centre(self) -> Floats:
        """The plunger voltages at its centre."""
        return self.picture.position(self.frame.centre)

    @property
    def marks(self) -> Floats:
        """The same as a list of x and a list of y, for a note."""
        return self.centre[:, np.newaxis]


def sight(
    description: Description, barriers: Mapping[str, float], centre: Floats, windows: float, pixels: int
) -> Plan[Sighting | None]:
    """Scan so many windows around a place, and return the pair nearest to it. With none, a note says why."""
    scan = yield window(description, barriers, centre, windows * description.scales["pair_window"], pixels)
    if isinstance(found := central_pair(scan), str):
        yield Found(f"no triangles: {found}")
        return None
    sighting = Sighting(*found)
    yield Found("centre", *sighting.marks)
    return sighting


def sight_wide(description: Description, barriers: Mapping[str, float], centre: Floats) -> Plan[Sighting | None]:
    """Take the low-resolution scan around a place, and return the pair nearest to it."""
    return sight(description, barriers, centre, _WIDE_WINDOWS, _WIDE_PIXELS)
