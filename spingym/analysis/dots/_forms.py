"""Let TRACS read a diagram in its four equivalent forms, and average what it says.

Swapping the gates, or electrons for holes, leaves a honeycomb a honeycomb. The network's errors differ between the
forms, so the mean is placed better and drops false points.
"""

import numpy as np
from scipy.linalg import block_diag

from spingym.learned.dots.tracs import Queries, Weights, run_tracs
from spingym.scans import Floats

from .graph import same_anticrossing

# A query less confident than this adds nothing to a mean.
_FAINT = 0.05
# Tunnel coupling rounds a triple point off, so that the forms place it up to this share of the interdot line apart.
# The next anticrossing is always more than a whole line away.
_ROUNDING = 0.3


def _read(values: Floats, swap: bool, turn: bool, weights: Weights) -> tuple[Floats, ...]:
    """Return the confidence, points, links and tilts of one form, in the diagram's own coordinates."""
    form = (values.T if swap else values)[:: -1 if turn else 1, :: -1 if turn else 1]
    confidence, points, links, tilts, *_ = run_tracs(form if swap == turn else -form, weights)
    if turn:
        confidence = confidence[:, ::-1]
        points = 1 - points[:, ::-1]
        links = links.T
    return (confidence, points[..., ::-1], links, tilts[:, ::-1]) if swap else (confidence, points, links, tilts)


def read_forms(values: Floats, weights: Weights = None) -> Queries:
    """Return one query for each anticrossing that any form shows. Its confidence leaves out the least sure form."""
    forms = [_read(values, swap, turn, weights) for swap in (False, True) for turn in (False, True)]
    confidence, points, tilts = (np.concatenate([form[field] for form in forms]) for field in (0, 1, 3))
    form_of = np.repeat(np.arange(len(forms)), len(forms[0][0]))
    strength = confidence.max(axis=1)
    same = same_anticrossing(points, _ROUNDING)
    order = np.argsort(-strength)
    free = strength > _FAINT
    groups = []
    for query in order:
        if free[query]:
            near = order[(same[query] & free)[order]]
            groups.append(np.isin(np.arange(len(order)), near[np.unique(form_of[near], return_index=True)[1]]))
            free[near] = False
    members = np.array(groups, dtype=float).reshape(-1, len(order))
    shares = members * strength / (members @ strength)[:, np.newaxis]
    together = members @ (form_of == form_of[:, np.newaxis]) @ members.T
    links = members @ block_diag(*(form[2] for form in forms)) @ members.T / np.maximum(together, 1)
    votes = np.stack([(members * (form_of == form)) @ confidence for form in range(len(forms))])
    confidence = np.sort(votes, axis=0)[1:].mean(axis=0)
    points = np.tensordot(shares, points, 1)
    return Queries(confidence, points, links, shares @ tilts, confidence[:0], points[:0])
