"""Where in a pair of bias triangles only the ground state of the second dot is within reach."""

import math

import numba
import numpy as np

from spingym.scans import Floats

from ..transport._rate_equation import (
    BIAS,
    LB,
    LP,
    MB,
    RB,
    RP,
    Constants,
    _confinement,
    _fermi,
    _opacity,
    _transmission,
    merged_energies,
)

# The triplet's own line takes over this many half widths before its centre.
_TRIPLET_REACH = 2.0


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def ground_windows(c: Constants, controls: Floats, charges: Floats) -> Floats:
    """Return for each row of controls the pair, as two whole charges, and a weight: 1 below the triplet and 0 above."""
    result = np.empty((len(controls), 3))
    opacity, squeeze, induced = np.empty(3), np.empty(2), np.empty(2)
    left = middle = right = 1e9
    for i, at in enumerate(controls):
        if at[LB] != left or at[MB] != middle or at[RB] != right:
            left, middle, right = at[LB], at[MB], at[RB]
            for k in range(3):
                opacity[k] = _opacity(c, k, left, middle, right)
            for dot in range(2):
                squeeze[dot] = _confinement(c, dot, (opacity[2 * dot] + opacity[MB]) / 2, left, middle, right)
        for dot in range(2):
            induced[dot] = c.charge_offsets[dot] + charges[i, dot]
            for gate in range(BIAS):
                induced[dot] += c.induced[dot, gate] * at[gate]
            result[i, dot] = math.floor(induced[dot])
        second = 1 if at[BIAS] > 0 else 0
        drain = 2 * second
        t_m = _transmission(opacity[MB] + c.gating[MB, LP] * at[LP] + c.gating[MB, RP] * at[RP], c.shunts[MB])
        t_d = _transmission(
            opacity[drain] + c.gating[drain, LP] * at[LP] + c.gating[drain, RP] * at[RP], c.shunts[drain]
        )
        e_l, e_r, mutual = merged_energies(c.charging[0], c.charging[1], c.mutual, t_m)
        x, y = induced[0] - result[i, 0] - 0.5, induced[1] - result[i, 1] - 0.5
        detuning = (2 * second - 1) * ((e_r - mutual) * y - (e_l - mutual) * x)
        triplet = squeeze[second] * c.levels[second, int(result[i, second]) & (c.levels.shape[1] - 1), 1]
        line = c.dephasing + c.attempt_energy * t_d / (4 * math.pi)
        # A barrier that is open holds no spin.
        confined = (1 - t_m) * (1 - t_d)
        result[i, 2] = confined * _fermi(2 * ((detuning - triplet) / line + _TRIPLET_REACH))
    return result
