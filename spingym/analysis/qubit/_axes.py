"""Tell what an axis sweeps from its unit or its name, and turn a map so that a given quantity lies along x."""

import re

from spingym.scans import Axis, Scan, si_factor

FIELD = "T"
FREQUENCY = "Hz"
TIME = "s"
_NAMES = {
    FIELD: re.compile(r"field|magnet|^b_?([xyz]|ext|par|perp)?$", re.IGNORECASE),
    FREQUENCY: re.compile(r"freq|^f_?(mw|rf|drive)?$", re.IGNORECASE),
    TIME: re.compile(r"time|burst|duration|length|^t$|^t_|^tau", re.IGNORECASE),
}


def quantity(axis: Axis) -> str | None:
    """Return FIELD, FREQUENCY or TIME, or None for anything else."""
    unit = si_factor(axis.unit)[1]
    if unit in _NAMES:
        return unit
    return None if unit == "V" else next((kind for kind, names in _NAMES.items() if names.search(axis.name)), None)


def transposed(scan: Scan) -> Scan:
    """Return the map with x and y exchanged."""
    return Scan(scan.values.T, scan.axes[::-1], scan.name, scan.unit)
