"""The goal of bias triangles that look like the targets."""

import math
import re
from collections.abc import Mapping, Sequence

from spingym.analysis.transport import TriangleScorer
from spingym.devices import Description, Found, Note, Plan
from spingym.learned.transport import WORST_SCORE, Embedding
from spingym.learned.transport.encoder import RATE_GAIN
from spingym.procedures.transport.sighting import Sighting
from spingym.scans import Floats, Scan

from .._goal import Reading
from .._outcome import Measurement
from .pair_goal import PairGoal

# van Esbroeck et al. step by 2 mV, and their gates moved by up to 14 mV in all.
STEP = 0.002
REACH = 0.018
# The note on every scan that was scored, from which a report learns the current that brightness was relative to.
_NOTE = "VAE score {:.3g}, where a good pair carries {:.3e}"
_NOTED = re.compile(r"VAE score \S+, where a good pair carries (\d\.\d+e[+-]\d+)")


class ShapeGoal(PairGoal):
    """A low VAE score, within ±18 mV on three barriers.

    The probe takes a low-resolution scan, centres on the pair, and scores a scan of 32 x 32 pixels. A point passes if
    it scores as well as pairs like the targets do. A window with no triangles gets the worst score, and a note of why.

    Brightness is relative to the scorer's own targets, or else to the description's scale `pair_current` (A). With
    neither, it is relative to the first pair that is seen, as in the paper.

    Args:
        description, start: as for every search that follows a pair.
        scorer: the VAE and its targets.
        good_below: the score that passes, in place of the targets' own.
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
    ) -> None:
        super().__init__(description, start, REACH)
        self.scorer = scorer
        self.good_below = good_below or scorer.targets.good_below
        self._current = scorer.current or description.scales.get("pair_current")
        self._aim = scorer.targets.embedding.means[:, :3].mean(axis=0)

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
