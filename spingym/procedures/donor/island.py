"""Set the SET's barriers on the signal that readout needs: tall, deep Coulomb peaks."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from spingym.devices import Description, NotTunable, Plan
from spingym.errors import LimitError

from .channel import OpenChannel, close_barrier
from .criteria import LEAST_STEP
from .layout import BARRIERS, DIAGRAM_PIXEL, Site, plunger_sweep, shifted
from .published import pinch_off_barriers

# Peaks of this many times the noise of a trace leave room for donors that shift them only a little.
TALL_PEAKS = 12.0
# The median over this distance (V) is the background, such as a stray dot's slow wave, on which the peaks stand.
_WIDEST_PEAK = 0.08
# Good Coulomb peaks fall by this share of their current between peaks.
_DEEP = 0.6
# Barriers that are just opaque give peaks of 15% of the open channel's current. Below this share, look on.
_FAIR_SHARE = 0.03
# Where the plunger shows less than this share of the open current, the channel is closed.
_DARK_SHARE = 0.005
# Where it shows more than this share even between peaks, both barriers are open.
_OPEN_SHARE = 0.25
# Both barriers move together in steps of this share of their rise, which is about a third of a width.
_TOGETHER_STEP = 0.12
# They move by no more than this many steps either way.
_MOST_STEPS = 25
# One barrier alone moves this far (V) either way, which covers a stray dot's period.
_ALONE_REACH = 0.06
# It does so in this many steps, several to each such period.
_ALONE_POINTS = 13
# A channel that stays dark over this distance (V) of a barrier is closed, and not in a stray dot's dip.
_WIDEST_DIP = 0.08
# A barrier is closed by no more than this (V) beyond its best point so far, which is several of its widths.
_FURTHEST_CLOSING = 0.6
# Each round cuts the error that cross-talk leaves by about the cross-talk itself, so a few are enough.
_MOST_ROUNDS = 5
# A further pass, or twice the bias, must raise the peaks by this factor to be worth it.
_WORTHWHILE = 1.2


@dataclass(frozen=True)
class Island:
    """An SET, as a sweep of its plunger shows it. Currents are in the signal's unit.

    Attributes:
        controls: every control (V).
        height: of the tallest Coulomb peak above its valleys, less the ripple of hum.
        width: of the peaks at half their height (V).
        valley: the current between the peaks, counted from that of the closed channel.
    """

    controls: Site
    height: float
    width: float
    valley: float

    @property
    def merit(self) -> float:
        """The height, less for shallow peaks, which an open channel's ripples can imitate."""
        depth = self.height / (self.height + self.valley) if self.height else 0.0
        return self.height * min(depth / _DEEP, 1.0) ** 2


def measure_peaks(description: Description, at: Site, channel: OpenChannel | None = None) -> Plan[Island]:
    """Sweep the plunger around a point. With no `channel`, the peaks' sign is guessed, and valleys count as zero."""
    line = yield plunger_sweep(description, at)
    values = line.values
    step = float(np.ptp(line.x.values)) / (len(values) - 1) or DIAGRAM_PIXEL
    zero = channel.zero if channel else float(np.median(values))
    current = (values - zero) * math.copysign(1.0, channel.current if channel else values.mean() - zero)
    peaks = current - median_filter(current, 2 * round(_WIDEST_PEAK / step / 2) + 1, mode="nearest")
    tallest = float(peaks.max())
    # A donor's line may cut a peak short, so the widest of the tall ones gives the width.
    widths = find_peaks(peaks, height=tallest / 2, width=0)[1]["widths"]
    width = step * float(widths.max()) if len(widths) else _WIDEST_PEAK
    height = max(tallest - (channel.ripple if channel else 0.0), 0.0)
    return Island(dict(at), height, width, max(float(np.median(current)), 0.0))


def form_island(description: Description, channel: OpenChannel) -> Plan[Island]:
    """Close both barriers until the plunger shows tall, deep Coulomb peaks.

    Each barrier's pinch-off gives a first guess, which is then improved on the peaks themselves. If they are too
    faint for any donor, each barrier is closed further. Where the barriers pull on each other, the pinch-offs are
    measured again from closer by. The last resort is the slow sweeps of the published recipe.

    Args:
        description: the device's.
        channel: what `turn_on` found.

    Returns:
        The best setting that was found, with its peaks.

    Raises:
        NotTunable: if a barrier does not pinch off, or no setting shows peaks.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.donor import DonorSimulator
        >>> chip = DonorSimulator(0)
        >>> from spingym.procedures.donor import turn_on
        >>> start = chip.description.named(chip.position())
        >>> channel = run_plan(turn_on(chip.description, start), chip)
        >>> run_plan(form_island(chip.description, channel), chip).height > 10 * channel.noise
        True
    """
    opened = channel
    best = Island(channel.controls, 0.0, _WIDEST_PEAK, 0.0)
    for earlier_rounds in range(_MOST_ROUNDS):
        curves = {}
        try:
            for gate in BARRIERS:
                curves[gate] = yield from close_barrier(description, opened, gate)
        except NotTunable:
            # Both barriers have pinched off before, so this start was not open. That is no fault of the chip.
            if earlier_rounds:
                break
            raise
        opened = replace(opened, zero=curves[gate].closed)
        rise = min(curve.rise for curve in curves.values())
        guess = {**opened.controls, **{gate: curve.opaque for gate, curve in curves.items()}}
        island, onset = yield from _move_together(description, opened, guess, _TOGETHER_STEP * rise)
        island = yield from retune_barriers(description, opened, island)
        if island.merit < LEAST_STEP * channel.noise and not earlier_rounds:
            island = yield from _close_further(description, opened, island)
        best = max(best, island, key=lambda island: island.merit)
        fair = min(TALL_PEAKS * channel.noise, _FAIR_SHARE * abs(channel.current))
        if best.merit > max(fair, best.valley, LEAST_STEP / 2 * channel.noise):
            return best
        closer = {gate: description.clip(gate, onset[gate] + channel.polarity * rise) for gate in BARRIERS}
        opened = replace(opened, controls={**opened.controls, **closer})

    # Both barriers have pinched off above, so a fit that fails here says nothing against them.
    with suppress(NotTunable):
        pinched_off = yield from pinch_off_barriers(description, channel.controls, channel.polarity)
        island = yield from measure_peaks(description, {**channel.controls, **pinched_off}, opened)
        island = yield from retune_barriers(description, opened, island)
        best = max(best, island, key=lambda island: island.merit)
    if best.merit > LEAST_STEP / 2 * channel.noise:
        return best
    unit = description.signal().unit
    raise NotTunable(
        f"Both barriers pinch off, but no setting near their pinch-offs showed Coulomb peaks on PL. The tallest ripple "
        f"was {best.height:.2g} {unit}, beside a noise of {channel.noise:.2g} {unit} in a trace. Check the wiring of "
        "PL, and that the bias and the temperature are below the island's charging energy."
    )


def _is_tall(island: Island, channel: OpenChannel) -> bool:
    return island.merit >= TALL_PEAKS * channel.noise and island.merit == island.height


def _move_together(
    description: Description, channel: OpenChannel, guess: Site, step: float
) -> Plan[tuple[Island, Site]]:
    """Move both barriers together, either way from a guess. Return the best island, and where the channel opens."""
    together = dict.fromkeys(BARRIERS, channel.polarity)
    best = yield from measure_peaks(description, guess, channel)
    onset = None
    first = best
    for side in (1, -1):
        island = first
        for _ in range(_MOST_STEPS):
            share = (island.height + island.valley) / abs(channel.current)
            if side > 0 and onset is None and share > 2 * _FAIR_SHARE:
                onset = island.controls
            is_open = island.valley > _OPEN_SHARE * abs(channel.current)
            if _is_tall(best, channel) or (is_open if side > 0 else share < _DARK_SHARE):
                break
            at = shifted(island.controls, together, side * step * (3 if share < _DARK_SHARE else 1))
            try:
                island = yield from measure_peaks(description, at, channel)
            except LimitError:
                break
            best = max(best, island, key=lambda island: island.merit)
    return best, onset or best.controls


def _close_further(description: Description, channel: OpenChannel, island: Island) -> Plan[Island]:
    """Close each barrier alone until the channel stays dark, and return the best island on the way.

    The deep dip of a stray dot can pass for a pinch-off, which leaves that barrier far too open.
    """
    step = 2 * _ALONE_REACH / (_ALONE_POINTS - 1)
    for gate in BARRIERS:
        at = island.controls
        dark = 0
        while dark * step < _WIDEST_DIP and abs(at[gate] - island.controls[gate]) < _FURTHEST_CLOSING:
            at = shifted(at, {gate: -channel.polarity}, step)
            try:
                other = yield from measure_peaks(description, at, channel)
            except LimitError:
                break
            island = max(island, other, key=lambda island: island.merit)
            is_dark = other.height + other.valley < max(_DARK_SHARE * abs(channel.current), channel.noise / 2)
            dark = dark + 1 if is_dark else 0
    return (yield from retune_barriers(description, channel, island))


def retune_barriers(description: Description, channel: OpenChannel, island: Island) -> Plan[Island]:
    """Move each barrier alone to where the peaks are tallest, unless they are tall already.

    This steps off the dips of stray dots, and evens out two barriers that are not equally opaque.
    """
    for _ in range(_MOST_ROUNDS):
        before = island.merit
        for gate in BARRIERS:
            if _is_tall(island, channel):
                return island
            origin = island.controls
            for move in np.linspace(-_ALONE_REACH, _ALONE_REACH, _ALONE_POINTS):
                try:
                    other = yield from measure_peaks(description, shifted(origin, {gate: 1.0}, move), channel)
                except LimitError:
                    continue
                island = max(island, other, key=lambda island: island.merit)
        if island.merit <= _WORTHWHILE * before:
            break
    return island


def raise_bias(description: Description, channel: OpenChannel, island: Island) -> Plan[Island]:
    """Double the bias, within its limits, if the peaks are not tall and that makes them clearly taller."""
    doubled = description.clip("bias", 2 * island.controls["bias"])
    if _is_tall(island, channel) or doubled == island.controls["bias"]:
        return island
    brighter = yield from measure_peaks(description, {**island.controls, "bias": doubled}, channel)
    return brighter if brighter.merit > _WORTHWHILE * island.merit else island
