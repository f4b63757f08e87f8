"""Test a claimed readout by other means than those that found it: by the mean of the shots, with no blip detector.

The mean of many shots is the chance that the dot is empty. After a load it rises and falls as spin up leaves and spin
down enters, which is known as the spin tail. Noise that does not follow the pulses averages out of it, however much it
looks like a blip.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from spingym.devices import Description, Move, Plan
from spingym.scans import Floats

from ..digitiser import digitiser
from .control import measure_control
from .criteria import LEAST_VISIBILITY, TOLERANCE, SpinLevels, read_gate
from .read_level import LONGEST_WAIT, search_box
from .shots import PulseCycle, ReadShots
from .spin_fit import ReadoutBox, SpinFit, SpinParameters
from .tunnel_rate import TunnelRates

# The emptied and the loaded dot are each watched for this many tunnel times, which the tail needs to die away.
_WATCH = 7.0
# The dot is emptied for this many emptying times. The fit takes it for empty, and 2% of carriers would lower kT by 4%.
_EMPTY = 6.0
# Each watch is averaged between these shares of its length.
_BIN_EDGES = np.array([0.0, 0.035, 0.08, 0.14, 0.22, 0.33, 0.5, 0.72, 1.0])
# The first shots are taken at these distances between places from the claim. The spin levels lie on either side.
_FIRST_PLACES = (0.0, -0.08, 0.08, -0.2, 0.2, -0.45, 0.45)
# Each of those batches has this many shots.
_FIRST_SHOTS = 150
# Later batches, at the levels that tell most, have this many.
_LATER_SHOTS = 600
# They are taken in turn where a spin lies this deep (kT) below the Fermi energy. The settled signal at two depths of
# spin down gives kT, and the tail's height the splitting.
_TURNS = (("down", 1.5), ("up", 0.5), ("down", -1.0), ("up", -2.0))
# There are at most this many of those.
_MOST_BATCHES = 20
# A claim that is still open after these many of them may hang on the spin's lifetime, so the next batch waits for it.
_WAITING_TURNS = (6, 14)
# A larger misfit than this means that the level has jumped or the fit has gone astray, so it starts again, once.
_MOST_MISFIT = 1.6
# If the shots leave it open even then, a claim passes within this share of the tolerance.
_NEAR = 0.85


@dataclass(frozen=True, eq=False)
class _Tail:
    """The mean of a batch of shots.

    Attributes:
        shots: the batch, without its samples.
        count: its number of shots.
        times: the ends (s) of the bins.
        whitening: the matrix that makes the errors of the bins' means independent, and of size 1.
        means: of the emptied dot's bins and then the loaded dot's, after that matrix.
    """

    shots: ReadShots
    count: int
    times: Floats
    whitening: Floats
    means: Floats


def _average(shots: ReadShots) -> _Tail:
    bins = len(_BIN_EDGES) - 1
    # Every bin holds at least one sample, however fast the dot.
    edges = np.arange(bins + 1) + np.round(_BIN_EDGES * (shots.loaded.shape[1] - bins)).astype(int)
    binned = np.hstack(
        [np.add.reduceat(rows, edges[:-1], axis=1) / np.diff(edges) for rows in (shots.emptied, shots.loaded)]
    )
    # The shots' own scatter weighs the bins, so hum and traps count as the noise that they are. A little is added,
    # or a bin in which these few shots happen to agree would seem exact.
    covariance = np.cov(binned.T) + (0.05 * shots.step) ** 2 * np.eye(2 * bins)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance / len(binned)))
    bare = replace(shots, emptied=np.empty(0), loaded=np.empty(0))
    return _Tail(bare, len(binned), shots.first + edges * shots.sample_time, whitening, whitening @ binned.mean(axis=0))


def _chance_empty(spin: SpinLevels, up: float | Floats, down: float | Floats, times: Floats) -> Floats:
    """Return the mean chance of an empty dot between these times (s), from these first chances of either spin."""
    enters_down = spin.tunnel_rate * expit(-spin.down)
    enters_up = spin.up_ratio * spin.tunnel_rate * expit(-spin.down - spin.zeeman)
    # The chances x of (up, down) obey dx/dt = enters - M x. Entering and leaving add up to the bare rate.
    m11 = spin.up_ratio * spin.tunnel_rate + spin.relaxation_rate
    m12 = enters_up
    m21 = enters_down - spin.relaxation_rate
    m22 = spin.tunnel_rate
    determinant = m11 * m22 - m12 * m21
    settled_up = (m22 * enters_up - m12 * enters_down) / determinant
    settled_down = (m11 * enters_down - m21 * enters_up) / determinant

    # The excess over that decays with M's two eigenvalues. The last term keeps them apart.
    gap = np.sqrt(np.maximum((m11 - m22) ** 2 + 4 * m12 * m21, 0.0) + (1e-3 * m22) ** 2)
    fast = (m11 + m22 + gap) / 2
    slow = determinant / fast
    excess = (up - settled_up) + (down - settled_down)
    falling = (m11 + m21) * (up - settled_up) + (m12 + m22) * (down - settled_down)
    fast_part = (falling - slow * excess) / (fast - slow)

    def mean_decay(rate: Floats) -> Floats:
        widths = rate * np.diff(times)
        return np.exp(-rate * times[..., :-1]) * -np.expm1(-widths) / widths

    return 1 - settled_up - settled_down - fast_part * mean_decay(fast) - (excess - fast_part) * mean_decay(slow)


class _TailFit(SpinFit):
    """A fit to the means of the shots, as things stood before the first batch."""

    def __init__(
        self,
        tails: Sequence[_Tail],
        box: ReadoutBox,
        tunnel_rate: float,
        edges: Sequence[float],
        earlier: SpinFit | None = None,
    ) -> None:
        self._times = tails[0].times
        self._load_time = np.array([[tail.shots.load_time] for tail in tails])
        self._whitening = np.array([tail.whitening for tail in tails])
        offsets = self._whitening.sum(axis=2)
        self._offsets = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        self._means = self._without_offset(np.array([tail.means for tail in tails]))
        super().__init__(
            box,
            tunnel_rate,
            levels=[tail.shots.level for tail in tails],
            ages=[tail.shots.taken_at for tail in tails],
            shortest=[tail.shots.shortest for tail in tails],
            counts=[tail.count for tail in tails],
            edges=edges,
            earlier=earlier,
        )

    def _filled_bins(self) -> int:
        return self._means.size

    def _without_offset(self, values: Floats) -> Floats:
        return values - self._offsets * np.sum(self._offsets * values, axis=-1, keepdims=True)

    def _misses(self, parameters: SpinParameters) -> Floats:
        spin = self._as_measured(parameters, 0.0)
        up = self._up_share(parameters, self._load_time)
        chances = np.concatenate(
            [_chance_empty(spin, 0.0, 0.0, self._times), _chance_empty(spin, up, 1 - up, self._times)], axis=-1
        )
        # The sensor's offset and step differ from level to level. Both follow by linear least squares.
        shapes = self._without_offset((self._whitening @ chances[..., np.newaxis])[..., 0])
        steps = np.sum(shapes * self._means, axis=-1, keepdims=True) / np.sum(shapes**2, axis=-1, keepdims=True)
        return self._means - steps * shapes


def confirm_readout(
    description: Description, start: Mapping[str, float], rates: TunnelRates, level: float, window: float
) -> Plan[bool]:
    """Say whether a read level and a window give a visibility of at least 0.2, within 0.03 of the best.

    Args:
        description: the device's.
        start: the voltages (V) around which the read level was sought.
        rates: what `measure_tunnel_rates` found there.
        level: the claimed read level (V). The gate ends there.
        window: the claimed window (s).

    Returns:
        Whether a fit to the spin tails around the claim bears it out, for either sign of the carriers.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.readout import ReadoutSimulator
        >>> from spingym.procedures.readout import tune_readout
        >>> chip = ReadoutSimulator(0)
        >>> start = chip.description.named(chip.position())
        >>> rates = TunnelRates(chip.dot.tunnel_rate, chip.dot.tunnel_rate, loading_sign=1.0)
        >>> best = run_plan(tune_readout(chip.description, start, rates), chip)
        >>> for window in (best.window, best.window / 10):
        ...     print(run_plan(confirm_readout(chip.description, start, rates, best.level, window), chip))
        True
        False
    """
    fit = yield from _fit_tails(description, start, rates, level, window)
    if fit is not None and fit.misfit > _MOST_MISFIT:
        fit = yield from _fit_tails(description, start, rates, level, window)
    # With the wrong sign no level shows a tail, so a sure visibility anywhere settles the sign.
    if not _shows_tail(fit):
        flipped = replace(rates, loading_sign=-rates.loading_sign)
        fit = yield from _fit_tails(description, start, flipped, level, window)
    yield Move(at={read_gate(description): level})
    if fit is None or not _shows_tail(fit):
        return False
    return bool(
        fit.visibilities(level, window)[0] >= LEAST_VISIBILITY and fit.shortfalls(level, window)[0] < _NEAR * TOLERANCE
    )


def _shows_tail(fit: _TailFit | None) -> bool:
    """Say whether the fit is sure that some point reads the spin."""
    return fit is not None and bool(fit.visibilities(*fit.best()).min() > LEAST_VISIBILITY)


def _fit_tails(
    description: Description, start: Mapping[str, float], rates: TunnelRates, level: float, window: float
) -> Plan[_TailFit | None]:
    """Take shots around a claim until their fit is sure of it either way. Return None if the claim shows no step."""
    box = search_box(description, start, rates.loading_sign)
    bins = len(_BIN_EDGES) * rates.rate / digitiser(description).sample_rate
    cycle = PulseCycle(description, start, rates, max(_WATCH, bins), max(_WATCH, bins), _EMPTY)
    timing, _ = yield from measure_control(description, start, rates.loading_sign)
    claimed = box.place(level)
    tails = []
    for distance in _FIRST_PLACES:
        if shots := (yield from cycle.take(box.level(claimed + distance), _FIRST_SHOTS, timing)):
            tails.append(_average(shots))
        elif not tails:
            return None
    fit = _TailFit(tails, box, rates.rate, [claimed + distance for distance in (-0.6, -0.25, -0.05, 0.2)])
    for taken, turn in enumerate(itertools.islice(itertools.cycle(_TURNS), _MOST_BATCHES)):
        shortfalls = fit.shortfalls(level, window)
        visibilities = fit.visibilities(level, window)
        surely_false = shortfalls.min() > 2 * TOLERANCE or visibilities.max() < LEAST_VISIBILITY
        surely_true = shortfalls.max() < _NEAR * TOLERANCE and visibilities.min() > LEAST_VISIBILITY
        # A fit that is unsure of the tail has one more round of turns to find it.
        if taken >= len(_TURNS) * (1 if _shows_tail(fit) else 2) and (surely_false or surely_true):
            break
        if taken in _WAITING_TURNS:
            wait = min(fit.relaxation_time, LONGEST_WAIT / rates.rate)
            shots = yield from cycle.take(fit.level_at("up", -2.0), _LATER_SHOTS // 2, timing, wait)
        else:
            shots = yield from cycle.take(fit.level_at(*turn), _LATER_SHOTS, timing)
        if shots:
            tails.append(_average(shots))
            fit = _TailFit(tails, box, rates.rate, [box.place(fit.level_at("down", 0.0))], fit)
    return fit
