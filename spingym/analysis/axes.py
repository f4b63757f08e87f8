"""Tell what an axis sweeps from its unit or its name, and turn a map so that a given quantity lies along x."""

import re

from spingym.scans import Axis, Scan, si_factor

# Each quantity goes by its SI unit.
FIELD = "T"
FREQUENCY = "Hz"
TIME = "s"
VOLTAGE = "V"
# The axis of a histogram is what a meter read.
READING = "A"
WORDS = {
    FIELD: "a magnetic field",
    FREQUENCY: "a frequency",
    TIME: "a time",
    VOLTAGE: "a voltage",
    READING: "a reading",
}

_NAMES = {
    FIELD: re.compile(r"field|magnet|^b_?([xyz]|ext|par|perp)?$", re.IGNORECASE),
    FREQUENCY: re.compile(r"freq|^f_?(mw|rf|drive)?$", re.IGNORECASE),
    TIME: re.compile(r"time|burst|duration|length|wait|delay|^t$|^t_|^tau", re.IGNORECASE),
    VOLTAGE: re.compile(r"gate|plunger|barrier|volt", re.IGNORECASE),
    READING: re.compile(r"^(conductance|signal|sensor[ _](signal|current))$", re.IGNORECASE),
}
# A drive's amplitude is given in volts, but turns a spin as a burst time does.
_DRIVE_AMPLITUDE = re.compile(r"amp", re.IGNORECASE)


def quantity(axis: Axis) -> str | None:
    """Return FIELD, FREQUENCY, TIME, VOLTAGE (of a gate) or READING, or None if neither the unit nor the name says."""
    unit = si_factor(axis.unit)[1]
    if unit == VOLTAGE and _DRIVE_AMPLITUDE.search(axis.name):
        return None
    # A current can be swept too, as through a magnet or a bias line, so only a name makes an axis a reading.
    if unit in _NAMES and unit != READING:
        return unit
    return next((kind for kind, names in _NAMES.items() if names.search(axis.name)), None)


def transposed(scan: Scan) -> Scan:
    """Return the map with x and y exchanged."""
    return Scan(scan.values.T, scan.axes[::-1], scan.name, scan.unit)


def swept_along_x(scan: Scan) -> bool:
    """Say whether a map's field or frequency is its x."""
    return quantity(scan.x) in (FIELD, FREQUENCY) and quantity(scan.y) != FIELD
