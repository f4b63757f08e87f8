"""Find a spin's resonance by frequency sweeps at a few fields, and stop at the first line that repeats."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spingym.devices import Description, Found, Plan
from spingym.devices.constants import LARMOR

from .layout import Controls, search_range
from .line_shape import fit_bump
from .lock_in import listen, measure_pick_up
from .rabi import Qubit, centre_field, settle

# A burst that is a pi pulse for the middle of the range of Rabi frequencies flips a good third of any spin in that
# range, somewhere on its line. That line is about 0.8 / burst wide, and gets two points.
_STEP = 0.4
# The widths that a line is fitted with, in 1 / burst.
_LINE_WIDTHS = np.array([0.3, 0.5, 0.9])
# A bump of this many sigma is worth a second look, which costs less than a line that is missed.
_LEAST_SIGNIFICANCE = 3.2
# A drive whose range spans less than this ratio is left alone, and the magnet is swept.
_LEAST_RATIO = 1.2
# Each sweep of the magnet spans this ratio.
_FIELD_BAND = 1.5
# Neighbouring sweeps overlap by this ratio.
_OVERLAP = 1.04
# A magnet's offset below this (T) is within that overlap and a line's width.
_SMALL_OFFSET = 0.008


@dataclass(frozen=True)
class _Band:
    """One sweep: its control and ends, what it holds fixed, and how much of that control detunes a spin by 1 Hz."""

    name: str
    ends: tuple[float, float]
    fixed: Controls
    per_hertz: float


def find_qubit(
    description: Description,
    at: Controls,
    seconds: float = 0.8,
    *,
    burst: float = 1.0,
    dip: float = 0.0,
    wider: float = 1.0,
) -> Plan[Qubit | None]:
    """Search one readout spot for a spin, from the highest g-factor to the lowest, and measure its Rabi frequency.

    Args:
        description: the device's.
        at: the plungers on a readout spot, and the `pulse`.
        seconds: the lock-in's time constant.
        burst: a factor on the burst time of the search, which is a pi pulse for a middling Rabi frequency.
        dip: the field (T) of deepest blockade, which may be the magnet's true zero.
        wider: a factor by which the range of g-factors grows at both ends.

    Returns:
        The qubit, or None if no line repeats and oscillates.

    Examples:
        >>> import numpy as np
        >>> from spingym.devices import run_plan
        >>> from spingym.envs.qubit import Resonance
        >>> device, _ = Resonance().scene(np.random.default_rng(1001), "easy")
        >>> at = device.description.named(device.position())
        >>> qubit = run_plan(find_qubit(device.description, at), device)
        >>> true = device.truth.driven_spins(device.description.vector(qubit.controls))[1]
        >>> round(qubit.rabi_frequency / true.rabi_frequency, 1)
        1.0
    """
    return (yield from search_spot(description, at, seconds, burst=burst, dip=dip, wider=wider))[0]


def search_spot(
    description: Description, at: Controls, seconds: float, *, burst: float = 1.0, dip: float = 0.0, wider: float = 1.0
) -> Plan[tuple[Qubit | None, int]]:
    """Do as `find_qubit`. Return the qubit or None, and the number of lines that repeated but were turned down."""
    lines = 0
    middle = math.sqrt(math.prod(search_range(description, "rabi")))
    pick_up = yield from measure_pick_up(description, at, seconds)
    at = {**at, "burst": description.clip("burst", burst * 0.5 / middle)}
    for band in _bands(description, dip, wider):
        unit = band.per_hertz / at["burst"]
        points = max(round(abs(band.ends[1] - band.ends[0]) / (_STEP * unit)) + 1, 8)
        scan = yield from listen(description, {**at, **band.fixed}, band.name, band.ends, points, seconds, pick_up)
        bump = fit_bump(scan.x.values, scan.values, _LINE_WIDTHS * unit)
        if bump.significance < _LEAST_SIGNIFICANCE:
            continue
        yield Found("peak", x=[bump.centre])
        near = {**at, **band.fixed, band.name: bump.centre}
        # A glitch does not repeat, and a standing wave in the drive line does not move with the field.
        field = yield from centre_field(description, near, 0.6 / at["burst"], seconds, pick_up)
        if field is None:
            continue
        if qubit := (yield from settle(description, {**near, "field": field}, seconds, 0, pick_up)):
            return qubit, lines
        lines += 1
    return None, lines


def why_no_qubit(lines: int) -> str:
    """Return the likely causes and the remedy, for a search in which so many lines repeated but were turned down."""
    if lines:
        return (
            f"A line repeated {lines} time{'s' * (lines != 1)}, but never gave the steady Rabi oscillations of one "
            "spin. Two spins with nearly the same g-factor do that, and so do charge noise and a faint signal. Move a "
            "barrier a little to part the g-factors, raise `seconds`, or take another pair."
        )
    return (
        "No line repeated. The spin may relax too fast, or the drive may be too weak. Check the drive's power, the "
        "pulse and the lock-in's reference, raise `seconds`, or take another pair."
    )


def _bands(description: Description, dip: float, wider: float) -> Iterator[_Band]:
    drive = description.control("frequency")
    magnet = description.control("field")
    sign = 1 if magnet.high >= -magnet.low else -1
    # On the side away from the dip, an offset adds to the field. It then brings the sweeps closer, and opens no gaps.
    if abs(dip) > _SMALL_OFFSET and magnet.low * magnet.high < 0:
        sign = -1 if dip > 0 else 1
    most = magnet.high if sign > 0 else -magnet.low
    by_frequency = drive.high >= _LEAST_RATIO * drive.low
    top = min(drive.high, 2 * drive.low)
    ratio = (top / drive.low if by_frequency else _FIELD_BAND) / _OVERLAP
    g_low, g_high = search_range(description, "g")
    first = top / (LARMOR * g_high * wider * _OVERLAP)
    last = min(top / (LARMOR * g_low / wider), most)
    fields = first * ratio ** np.arange(max(math.floor(math.log(last / first, ratio)) + 1, 0) if last > 0 else 0)
    if abs(dip) > _SMALL_OFFSET:
        lower = fields - abs(dip)
        fields = np.append(lower[(lower > 0) & (lower < first / _OVERLAP)], fields)
    for field in map(float, fields):
        if by_frequency:
            yield _Band("frequency", (top, drive.low), {"field": sign * field}, 1.0)
        else:
            yield _Band("field", (sign * field, sign * field * _FIELD_BAND), {"frequency": top}, field / top)
