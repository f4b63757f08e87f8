"""Where in a pair of bias triangles only the ground state of the second dot is within reach."""

import math

import numba
import numpy as np

from spingym.scans import Floats

from ..transport.rate_equation import (
    BIAS,
    HBAR,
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
    """Return five numbers for each row of controls.

    They are the pair, as two whole charges; a weight that is 1 below the triplet and 0 above; the rate (1/s) at which
    cotunnelling flips a spin; and the tunnel rate between the dots.
    """
    result = np.empty((len(controls), 5))
    passing = np.empty(3)
    opacity = np.empty(3)
    squeeze = np.empty(2)
    induced = np.empty(2)
    left = middle = right = 1e9
    for i, at in enumerate(controls):
        if at[LB] != left or at[MB] != middle or at[RB] != right:
            left = at[LB]
            middle = at[MB]
            right = at[RB]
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
        for k in range(3):
            passing[k] = _transmission(opacity[k] + c.gating[k, LP] * at[LP] + c.gating[k, RP] * at[RP], c.shunts[k])
        e_l, e_r, mutual = merged_energies(c.charging[0], c.charging[1], c.mutual, passing[MB])
        x, y = induced[0] - result[i, 0] - 0.5, induced[1] - result[i, 1] - 0.5
        detuning = (2 * second - 1) * ((e_r - mutual) * y - (e_l - mutual) * x)
        triplet = squeeze[second] * c.levels[second, int(result[i, second]) & (c.levels.shape[1] - 1), 1]
        attempt = c.attempt_energy / (2 * math.pi)
        line = c.dephasing + attempt * passing[2 * second] / 2
        result[i, 2] = (1 - passing[MB]) * _fermi(2 * ((detuning - triplet) / line + _TRIPLET_REACH))
        # A spin trades places with one of a lead's, through a state that lies about half the bias away.
        leads = attempt**2 * (passing[LB] ** 2 + passing[RB] ** 2)
        result[i, 3] = 2 / math.pi * leads * c.thermal_energy / (at[BIAS] ** 2 / 4 + c.thermal_energy**2) / HBAR
        result[i, 4] = attempt * passing[MB] / HBAR
    return result
