"""What counts as success on a dot array. The judges and the measured tests share these."""

# Of a virtual gate on its neighbour's dot, as a share of that on its own.
MOST_CROSS_TALK = 0.03
# From a claimed point to any edge of its cell, in cells.
LEAST_MARGIN = 0.2
# Of the horizon, in the right charge state.
LEAST_HELD = 0.95


def residual_cross_talk(true: tuple[float, float], used: tuple[float, float]) -> float:
    """Return the larger cross-talk that is left when a pair with the terms `true` is swept with the terms `used`."""
    return max(abs(true[dot] - used[dot]) / max(abs(1 - true[dot] * used[1 - dot]), 1e-9) for dot in (0, 1))
