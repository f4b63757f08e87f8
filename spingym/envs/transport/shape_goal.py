"""The goal of bias triangles that look like the targets."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from spingym.analysis.transport import TriangleScorer
from spingym.devices import Description, Found, Note, Plan
from spingym.learned.transport import WORST_SCORE, Embedding
from spingym.learned.transport.encoder import RATE_GAIN
from spingym.procedures.transport.sighting import Sighting
from spingym.scans import Floats, Scan

from .._goal import Reading
from .._outcome import Measurement
from .criteria import TARGET_RATES_PER_VOLT, target_current
from .pair_goal import PairGoal

# The step (V) of van Esbroeck et al.
STEP = 0.002
# The box (V) leaves room around their largest move, which was 14 mV.
REACH = 0.018
# The scale `pair_current` stands if it is within this factor of the targets' current.
_CURRENT_TOLERANCE = 1.25
# The latent dimension that supervised weights tie to the width of the edges.
_EDGE_WIDTH = 3
# Its length for one e-fold of that width.
_WIDTH_GAIN = 16.0
# At the same rates, pairs differ in their current by up to this many e-folds.
_CURRENT_SCATTER = 0.4
# Sharp edges read up to this many e-folds wider than the targets'.
_SHARP = 0.09
# The VAE takes edges that heat has softened for fast leads and a slow middle barrier. On simulated pairs it is off by
# this many e-folds of each rate, for each further e-fold of width.
SOFTNESS_ERROR = np.array([3.0, -4.0, 3.0])
# That holds for up to this many further e-folds.
_MOST_SOFTNESS = 0.16
# Edges that are wider by more than this many e-folds hide the rates, and are not excused.
_EXCUSED_WIDTH = 0.3
# The note on every scan that was scored, from which a report learns the current that brightness was relative to.
_NOTE = "VAE score {:.3g}, where a good pair carries {:.3e}"
_NOTED = re.compile(r"VAE score \S+, where a good pair carries (\d\.\d+e[+-]\d+)")


class ShapeGoal(PairGoal):
    """A low VAE score, within ±18 mV on three barriers.

    The probe takes a low-resolution scan, centres on the pair, and scores a scan of 32 x 32 pixels. A point passes if
    it scores as well as pairs like the targets do. A window with no triangles gets the worst score, and a note of why.

    Brightness is relative to the scorer's own targets. The simulated ones carry a current that follows from the bias,
    and with supervised weights that overrules a scale `pair_current` (A) that is far from it. With other weights and no
    scale, brightness is relative to the first pair that is seen, as in the paper.

    Args:
        description, start: as for every search that follows a pair.
        scorer: the VAE and its targets.
        good_below: the score that passes, in place of the targets' own.
        bias_offset: what the amplifier adds to the bias (V).
    """

    # The paper's runs all ended within this many iterations.
    steps = 26
    step = STEP / REACH
    worst = WORST_SCORE
    features = ("found", "brightness", "latent_0", "latent_1", "latent_2")

    def __init__(
        self,
        description: Description,
        start: Mapping[str, float],
        scorer: TriangleScorer,
        good_below: float | None = None,
        bias_offset: float = 0.0,
    ) -> None:
        super().__init__(description, start, REACH)
        self.scorer = scorer
        self.good_below = good_below or scorer.targets.good_below
        self._current = scorer.current or description.scales.get("pair_current")
        if start.get("bias"):
            self.set_bias(start["bias"] + bias_offset)
        self._aim = scorer.targets.embedding.means[:, :3].mean(axis=0)

    @property
    def reads_rates(self) -> bool:
        """Whether the latent offsets are e-folds from the tunnel rates that the bias asks for."""
        return self.scorer.anchored and self.scorer.targets.simulated

    def set_bias(self, bias: float) -> None:
        """Take note of the bias (V) across the dots, from which the current of the simulated targets follows."""
        expected = target_current(bias)
        guess = self._description.scales.get("pair_current", 0.0)
        if expected and self.reads_rates:
            self._current = guess if 1 / _CURRENT_TOLERANCE < guess / expected < _CURRENT_TOLERANCE else expected

    def softness(self, sighting: Sighting) -> float:
        """Return by how many e-folds the edges in a high-resolution scan are wider than sharp ones."""
        targets = self.scorer.targets.embedding.means[:, _EDGE_WIDTH]
        wider = (self.embed(sighting).means[0, _EDGE_WIDTH] - np.median(targets)) / _WIDTH_GAIN
        return float(np.clip(wider - _SHARP, 0.0, _MOST_SOFTNESS))

    def rate_misses(self, reading: Reading, softness: float) -> Floats:
        """Return the e-folds by which a reading's rates exceed the targets', corrected by its edges and its current."""
        _, brightness, *offsets = reading.features
        if not self.reads_rates:
            return np.array(offsets)
        misses = offsets - softness * SOFTNESS_ERROR
        # Far from the targets the VAE can misread all three rates. The current, which is theirs in series, cannot.
        excess = brightness + math.log(np.average(np.exp(-misses), weights=1 / TARGET_RATES_PER_VOLT))
        return misses + excess - np.clip(excess, -_CURRENT_SCATTER, _CURRENT_SCATTER)

    def score_if_sharp(self, sighting: Sighting, misses: Floats) -> float:
        """Return the score that a pair would have with these misses (e-folds), and edges as sharp as the targets'.

        Temperature and the bias set that sharpness, so no barrier can mend it.
        """
        embedding = self.embed(sighting)
        means = embedding.means.copy()
        means[:, :3] = self._aim + RATE_GAIN * misses
        sharp = np.median(self.scorer.targets.embedding.means[:, _EDGE_WIDTH])
        means[:, _EDGE_WIDTH] = np.maximum(means[:, _EDGE_WIDTH] - _WIDTH_GAIN * _EXCUSED_WIDTH, sharp)
        return float(self.scorer.targets.scores(Embedding(means, embedding.variances))[0])

    def embed(self, sighting: Sighting) -> Embedding:
        """Return a pair's place in latent space."""
        self._current = self._current or sighting.frame.current
        return self.scorer.embed([(sighting.picture, sighting.frame)], self._current)

    def _misses(self, embedding: Embedding) -> Floats:
        """Return a pair's first three offsets from the targets in latent space: e-folds of rate, if it is anchored."""
        return (embedding.means[0, :3] - self._aim) / RATE_GAIN

    def grade(self, sighting: Sighting) -> Plan[Reading]:
        """Score the pair in the latest scan."""
        embedding = self.embed(sighting)
        score = float(self.scorer.targets.scores(embedding)[0])
        yield Found(_NOTE.format(score, self._current), *sighting.marks)
        brightness = math.log(sighting.frame.current / (self._current or 1.0))
        return Reading(score, score < self.good_below, (1.0, brightness, *map(float, self._misses(embedding))))

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Centre the pair, scan it and score it."""
        sighting = yield from self.look(point)
        if sighting is None:
            return Reading(self.worst, features=(0.0,) * len(self.features))
        return (yield from self.grade(sighting))


def graded_scans(events: Sequence[Measurement | Note]) -> tuple[list[Scan], float | None]:
    """Return the scans that a run scored, and the current of a good pair that it went by."""
    scans = []
    latest = None
    current = None
    for event in events:
        if isinstance(event, Measurement):
            latest = event.scan
        elif isinstance(event, Found) and latest is not None and (noted := _NOTED.fullmatch(event.label)):
            scans.append(latest)
            current = float(noted[1])
    return scans, current
