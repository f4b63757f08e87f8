"""The scale of confidence that every analysis shares.

A confidence runs from 0 to 1, and is that of the weakest check that a feature had to pass. It is 0.5 where that check
is on its threshold. It ranks features, and is no calibrated probability.
"""

from collections.abc import Iterable

from spingym.scans import Axis

from .axes import quantity

# From here up, a find can be used without looking at the plot.
CONFIDENT = 0.5
# Below this, the scan's shape speaks so clearly against a feature that it is not reported at all.
WORTH_REPORTING = 0.2
# The most that a find gets if an axis sweeps the wrong quantity. It is still reported, since labels can be wrong.
WRONG_AXIS = 0.25
# With this power, a check passed by a factor of 2 gives 0.94, and one missed by a factor of 1.4 gives 0.2.
_STEEPNESS = 4


def above(value: float, threshold: float) -> float:
    """Return the confidence that a positive measure lies above its threshold: 0 at zero, and 0.5 on the threshold."""
    if not value > 0:
        return 0.0
    return float(1 / (1 + min(threshold / value, 1e6) ** _STEEPNESS))


def below(value: float, threshold: float) -> float:
    """Return the confidence that a positive measure lies below its threshold: 1 at zero, and 0.5 on the threshold."""
    return 1 - above(value, threshold)


def axes_allow(axes: Iterable[Axis], *quantities: str) -> float:
    """Return the most confidence that the axes allow: 1, unless one is known to sweep none of `quantities`."""
    return 1.0 if all(quantity(axis) in (None, *quantities) for axis in axes) else WRONG_AXIS
