"""Warn when a result is doubtful, or when the scan looks like one of another kind."""

from collections.abc import Iterator
from typing import Any

from spingym.errors import InputError
from spingym.scans import Axis, Scan

from .axes import FIELD, FREQUENCY, READING, TIME, VOLTAGE, WORDS, quantity
from .confidence import CONFIDENT
from .kinds import BUILT_IN, KINDS

# What the axes of each kind may sweep. A histogram's axis is a reading, in any unit.
_SWEEPS = {
    **dict.fromkeys(("pinchoff", "peaks", "donor", "triangles", "regime", "psb", "diagram"), (VOLTAGE,)),
    **dict.fromkeys(("transition", "polarisation", "diamonds"), (VOLTAGE,)),
    **dict.fromkeys(("telegraph", "ramsey", "decay", "rabi", "readout"), (TIME,)),
    "resonance": (FIELD, FREQUENCY),
}
# In a map of these kinds, one axis sweeps that and the other anything.
_ONE_AXIS = ("rabi", "resonance", "readout", "transition")
# The kinds that are tried on a line and on a map, the most particular first.
_TRIED = {
    1: ("telegraph", "rabi", "resonance", "pinchoff", "transition", "decay", "peaks", "histogram"),
    2: ("rabi", "resonance", "triangles", "donor", "diagram"),
}
# A confident result is questioned by these kinds alone, whose scans often hold something like its feature.
_RIVALS = {
    "donor": ("triangles",),
    "diamonds": ("triangles",),
    "histogram": ("peaks", "resonance", "rabi", "telegraph"),
}
# Kinds that describe the same scans, so that neither is a warning for the other.
_SAME_SCANS = (
    {"rabi", "ramsey"},
    {"transition", "polarisation"},
    {"regime", "psb", "triangles"},
    {"regime", "diagram"},
    {"regime", "donor"},
)
# The other kinds see a trace of at most this many samples, so that a warning costs little.
_MOST_SAMPLES = 20_000
# A wrong kind's confidence may pass 0.5 by chance. To be named, another kind needs this much.
_CLEARLY = 0.7


def warnings_for(kind: str, result: Any, scan: Scan) -> tuple[str, ...]:
    """Return what a user should know before trusting a result, in sentences. A kind of their own gets none."""
    if kind not in BUILT_IN:
        return ()
    warnings = list(_wrong_axes(kind, scan))
    is_confident = result.confidence >= CONFIDENT and not warnings
    if result.reason is None and result.confidence < CONFIDENT:
        warnings.append(f"The confidence is only {result.confidence:.2f}. Look at the plot before using this result.")
    others = _RIVALS.get(kind, ()) if is_confident else _TRIED[scan.ndim]
    if other := next((other for other in others if _looks_like(other, kind, scan)), None):
        warnings.append(f"The scan looks like one for {other}. Try that kind.")
    return tuple(warnings)


def _wrong_axes(kind: str, scan: Scan) -> Iterator[str]:
    """Name the first axis that is known to sweep something else than this kind does."""
    if kind not in _SWEEPS:
        return
    wrong = [(axis, swept) for axis in scan.axes[::-1] if (swept := quantity(axis)) and swept not in _SWEEPS[kind]]
    if len(wrong) > (scan.ndim == 2 and kind in _ONE_AXIS):
        axis, swept = wrong[0]
        wanted = " or ".join(WORDS[each] for each in _SWEEPS[kind])
        yield f"The axis {axis.name!r} is {WORDS[swept]}, but {kind} expects {wanted}."


def _looks_like(other: str, kind: str, scan: Scan) -> bool:
    """Say whether another kind clearly finds its feature in the scan."""
    if other == kind or any({other, kind} <= same for same in _SAME_SCANS):
        return False
    if scan.ndim not in KINDS[other].ndim or any(_wrong_axes(other, scan)):
        return False
    # A histogram is a row of peaks, and single shots may be a trace, so only a label can speak against them.
    if kind == "histogram" and quantity(scan.x) in (None, READING):
        return False
    if scan.ndim == 1:
        start = slice(_MOST_SAMPLES)
        scan = Scan(scan.values[start], (Axis(scan.x.name, scan.x.values[start], scan.x.unit),), scan.name, scan.unit)
    try:
        return bool(KINDS[other].find(scan).confidence >= _CLEARLY)
    except InputError:
        return False
