"""The compiled forward pass of the Bayesian filter for a blip in white noise."""

import math

import numba
import numpy as np

from spingym.scans import Floats

# Odds beyond e to this power are certainty, so the pass stops there, long before a float overflows.
CERTAIN = 100.0
_CERTAIN_ODDS = math.exp(CERTAIN)
# Smaller weights would soon be subnormal floats, which are slow.
_NEGLIGIBLE = 1e-150


@numba.njit(cache=True, nogil=True)
def _chances(out: float, back: float) -> tuple[float, float, float]:
    """Return the chances that spin up stays, that it leaves the dot empty, and that an empty dot stays so."""
    stays = math.exp(-out)
    stays_empty = math.exp(-back)
    empties = out * stays if abs(out - back) < 1e-9 * out else out * (stays - stays_empty) / (back - out)
    return stays, empties, stays_empty


@numba.njit(cache=True, nogil=True)
def white_log_ratios(shots: Floats, middles: Floats, gains: Floats, outs: Floats, backs: Floats) -> Floats:
    """Return the log of each row's likelihood for spin up over that for spin down.

    The other arrays have one entry a shot. A reading's own log ratio is `gain * (reading - middle)`, and `outs` and
    `backs` are the tunnel rates per sample. The first sample is taken half a sample into the read stage.
    """
    ratios = np.empty(len(shots))
    for shot in range(len(shots)):
        stays, empties, stays_empty = _chances(outs[shot], backs[shot])
        waiting, empty, _ = _chances(outs[shot] / 2, backs[shot] / 2)
        refilled = max(1 - waiting - empty, _NEGLIGIBLE)
        passes = max(1 - stays - empties, 0.0)
        middle = middles[shot]
        gain = gains[shot]
        for reading in shots[shot]:
            empty *= math.exp(min(max(gain * (reading - middle), -CERTAIN), 2 * CERTAIN))
            refilled += empty * (1 - stays_empty) + waiting * passes
            empty = empty * stays_empty + waiting * empties + _NEGLIGIBLE
            waiting = waiting * stays + _NEGLIGIBLE
            if refilled > _CERTAIN_ODDS or empty > _CERTAIN_ODDS**4:
                break
        ratios[shot] = min(math.log(waiting + empty + refilled), CERTAIN)
    return ratios
