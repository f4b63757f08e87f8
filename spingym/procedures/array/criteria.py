"""What counts as success on an array with barriers, beside the dot array's criteria. Judges and tests share these."""

import numpy as np

from spingym.scans import Floats

# Of a tunnel coupling from its target, as a share of the target.
MOST_COUPLING_ERROR = 0.15
# Of a virtual barrier: on another pair's ln t as a share of that on its own, and on a dot as a share of the plunger's.
MOST_BARRIER_CROSS_TALK = 0.10


def cross_talk(effects: Floats) -> float:
    """Return the largest effect of a virtual gate (a column) on another's quantity, as a share of that on its own."""
    own = np.abs(np.diag(effects))
    return float((np.abs(effects - np.diag(np.diag(effects))) / own).max()) if own.all() else np.inf
