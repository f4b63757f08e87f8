"""Note when each shot shows its first blip, with a detector that is set on a control with no blips."""

import math
from dataclasses import dataclass

import numpy as np

from spingym.scans import Floats

from .control import PulseTiming
from .shots import ReadShots

# The read stage lasts this many tunnel times. It outlasts any good window, so that its end shows thermal blips alone.
READ_STAGE = 12.0
# By this many tunnel times into the read stage, every spin up that can leave has left.
_SPIN_UP_GONE = 5.0
# Fewer shots than this without an early blip give no rate of late ones.
_FEWEST_SURVIVORS = 8
# A blip is a jump by one of these shares of the step. The higher ones pass over the jumps of a trap.
_THRESHOLDS = (0.6, 0.7, 0.78)
# The running mean may be longer than white noise needs by these factors, which passes over glitches.
_STRETCHES = (1, 2, 4, 8)
# A jump is counted from the mean of this many running means before it.
_REFERENCE_WIDTHS = 5
# A higher threshold relies more on the step's size, so it must save this share of false blips for each tenth.
_THRESHOLD_COST = 0.015


@dataclass(frozen=True, eq=False)
class BlipTimes:
    """The first blips of the shots at one read level.

    Attributes:
        level: (V).
        first_blips: when (s) each shot's first blip began; infinite if none did.
        watched: the length (s) of the read stage.
        blur: blips that begin before this time (s) are not timed well.
        load_time: how long (s) the spin had to relax before it was read.
        shortest: the shortest blip (s) that this detector saw.
        shortest_in_white_noise: that which it would have seen with no traps, hum or glitches.
        false_rate: of the blips (Hz) that the same detector finds in the control.
        taken_at: about when (s) the shots were taken.
    """

    level: float
    first_blips: Floats
    watched: float
    blur: float
    load_time: float
    shortest: float
    shortest_in_white_noise: float
    false_rate: float
    taken_at: float

    @property
    def blip_share(self) -> float:
        """The share of the shots with a blip, less those that the control explains."""
        return max(1 - float(np.isinf(self.first_blips).mean()) * math.exp(self.false_rate * self.watched), 0.0)

    def shares(self, window: float) -> tuple[float, float]:
        """Return the chance of a blip within a window (s): for a freshly loaded spin, and for spin down.

        The second follows from the rate of late blips, which also carries the first past the end of the read stage.
        """
        late = self.watched * _SPIN_UP_GONE / READ_STAGE
        survivors = self.first_blips[self.first_blips > late]
        early = float(np.mean(self.first_blips < window))
        if len(survivors) < _FEWEST_SURVIVORS:
            return early, early
        rate = (np.isfinite(survivors).sum() + 0.5) / np.sum(np.minimum(survivors, self.watched) - late)
        return 1 - (1 - early) * math.exp(-rate * max(window - self.watched, 0.0)), -math.expm1(-rate * window)

    def early_excess(self) -> tuple[float, float]:
        """Return how many more shots blip early than the rate of late blips explains, and that number's variance.

        This is the spin's own signal: with no splitting, a shot that has not blipped yet is like a fresh one.
        """
        middle = self.watched * _SPIN_UP_GONE / READ_STAGE / 2
        early = self.first_blips <= middle
        blips = np.isfinite(self.first_blips)
        early_time = np.minimum(self.first_blips, middle).sum()
        all_time = np.minimum(self.first_blips, self.watched).sum()
        share = float(early_time / all_time)
        return float(early.sum() - share * blips.sum()), share * (1 - share) * float(blips.sum())


class BlipDetector:
    """Finds blips as sudden jumps, which hum and drift do not make.

    Args:
        control: shots with no blips, each a baseline followed by a read stage.
        baseline_samples: the length of that baseline.
        timing: of the pulses.
        tunnel_rate: (Hz).
    """

    def __init__(self, control: Floats, baseline_samples: int, timing: PulseTiming, tunnel_rate: float) -> None:
        self._control = control[:, baseline_samples:] - control[:, :baseline_samples].mean(axis=1, keepdims=True)
        self._timing = timing
        self._tunnel_rate = tunnel_rate
        # For each width of the running mean: every control shot's largest jump down, and up.
        self._extremes: dict[int, tuple[Floats, Floats]] = {}

    def time_blips(self, shots: ReadShots) -> BlipTimes:
        """Return when each of these shots first jumps towards the empty dot's signal."""
        least_width = max(1, round(shots.smoothing / shots.sample_time))
        settings = [(threshold, least_width * stretch) for stretch in _STRETCHES for threshold in _THRESHOLDS]
        threshold, width = settings[0]
        if self._false_share(shots.step, threshold, width):
            threshold, width = min(settings, key=lambda setting: self._cost(shots, *setting))

        heights = shots.loaded / shots.step
        # Some dots have emptied by the first look. The occupied level is where most of the others lie.
        first = heights[:, :width].mean(axis=1)
        occupied = float(np.quantile(first, 0.3))
        occupied = float(np.median(first[first < occupied + 0.5]))
        above = self._jumps(heights - occupied, width) > threshold
        # The window that starts at a sample passes the threshold once that share of it lies in the blip.
        lead = (1 - threshold) * width
        starts = shots.first + (above.argmax(axis=1) + lead) * shots.sample_time
        watched = shots.first + (above.shape[1] + lead) * shots.sample_time
        false_share = min(self._false_share(shots.step, threshold, width), 0.99)
        return BlipTimes(
            level=shots.level,
            first_blips=np.where(above.any(axis=1), starts, np.inf),
            watched=watched,
            blur=shots.first + 2 * width * shots.sample_time,
            load_time=shots.load_time,
            shortest=self._shortest(threshold, width) * shots.sample_time,
            shortest_in_white_noise=shots.shortest,
            false_rate=-math.log1p(-false_share) / watched,
            taken_at=shots.taken_at,
        )

    def _jumps(self, heights: Floats, width: int) -> Floats:
        """Return the mean over `width` samples from each one on, less the mean of a longer stretch before them."""
        width = min(width, heights.shape[1])
        gap = width + math.ceil(2 * self._timing.rise)
        reference = _REFERENCE_WIDTHS * gap
        # Before the read stage, a shot is taken to lie on its baseline.
        sums = np.zeros((len(heights), reference + gap + 1 + heights.shape[1]))
        np.cumsum(heights, axis=1, out=sums[:, reference + gap + 1 :])
        count = heights.shape[1] - width + 1
        after = sums[:, -count:] - sums[:, reference + gap :][:, :count]
        before = sums[:, reference:][:, :count] - sums[:, :count]
        return after / width - before / reference

    def _shortest(self, threshold: float, width: int) -> float:
        """Return the samples that a blip needs to reach the threshold, behind the filter and the running mean."""
        return math.hypot(threshold * width, -math.log(1 - threshold) * self._timing.rise)

    def _false_share(self, step: float, threshold: float, width: int) -> float:
        if width not in self._extremes:
            jumps = self._jumps(self._control, width)
            self._extremes[width] = (-jumps.min(axis=1), jumps.max(axis=1))
        return float(np.mean(self._extremes[width][step > 0] > threshold * abs(step)))

    def _cost(self, shots: ReadShots, threshold: float, width: int) -> float:
        """Return about what share of the shots this setting gets wrong."""
        missed = -math.expm1(-self._tunnel_rate * self._shortest(threshold, width) * shots.sample_time)
        return self._false_share(shots.step, threshold, width) + missed / 2 + _THRESHOLD_COST * threshold / 0.1
