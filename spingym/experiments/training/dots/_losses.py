"""The loss of TRACS: Hungarian matching, then cross-entropy, wing and focal losses (the paper's equation A1)."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn import functional

from spingym.learned.dots.inputs import SIZE
from spingym.scans import Floats

from ._example import Example
from ._network import DENSE_REACH, GRID, Prediction
from ._presets import Preset

# The paper's omega: the error up to which the wing loss is logarithmic.
_WING_WIDTH = 0.05
# The paper's epsilon: how sharply the wing loss bends.
_WING_CURVATURE = 0.01
# The paper's beta: the weight of a query that matches no anticrossing.
_EMPTY_WEIGHT = 0.5
# The paper's w: the weight of each kind of link.
_LINK_WEIGHTS = (0.3, 1.0, 1.0)
# The paper's gamma: how much the focal loss discounts what is already right.
_FOCUS = 2
# A seeded query whose points are further than this from their match, on average, saw something else.
_FURTHEST = 7 / SIZE


def wing(errors: Tensor) -> Tensor:
    """Return the wing loss (Feng et al., 2018): logarithmic for small errors, and linear for large ones."""
    size = errors.abs()
    knee = _WING_WIDTH * math.log1p(_WING_WIDTH / _WING_CURVATURE)
    return torch.where(size < _WING_WIDTH, _WING_WIDTH * torch.log1p(size / _WING_CURVATURE), size - _WING_WIDTH + knee)


def match(logits: Tensor, points: Tensor, wanted: Floats, preset: Preset) -> tuple[np.ndarray, np.ndarray]:
    """Return the queries and the anticrossings of the cheapest one-to-one assignment."""
    errors = points.unsqueeze(1) - torch.from_numpy(wanted.astype(np.float32))
    cost = preset.location_weight * wing(errors).sum((2, 3)) - logits.sigmoid().mean(1, keepdim=True)
    if not preset.seeded:
        return linear_sum_assignment(cost.numpy())
    near = (errors.abs().mean((2, 3)) < _FURTHEST).numpy()
    queries, pairs = linear_sum_assignment(np.where(near, cost.numpy(), 1e3))
    return queries[near[queries, pairs]], pairs[near[queries, pairs]]


def losses(prediction: Prediction, examples: Sequence[Example], preset: Preset) -> dict[str, Tensor]:
    """Return the weighted terms of the loss, each per anticrossing."""
    batch, count = prediction.logits.shape[:2]
    present = np.zeros((batch, count, 2), np.float32)
    matched = np.zeros((batch, count), bool)
    points = np.zeros((batch, count, 2, 2), np.float32)
    tilts = np.full((batch, count, 2), np.nan, np.float32)
    links = np.zeros((batch, count, count), np.int64)
    logits = prediction.logits.detach().cpu()
    guesses = prediction.points.detach().cpu()
    for i, example in enumerate(examples):
        queries, pairs = match(logits[i], guesses[i], example.points, preset)
        matched[i, queries] = True
        present[i, queries] = example.inside[pairs]
        points[i, queries] = example.points[pairs]
        tilts[i, queries] = example.tilts[pairs]
        joined = example.links[np.ix_(pairs, pairs)]
        links[i][np.ix_(queries, queries)] = np.where(joined, 1, 2 * joined.T)
    device = prediction.logits.device
    is_point, is_pair, wanted, angles, kinds = (
        torch.from_numpy(array).to(device) for array in (present, matched, points, tilts, links)
    )
    total = max(int(matched.sum()), batch)
    weights = _EMPTY_WEIGHT + (1 - _EMPTY_WEIGHT) * is_point
    confidence = functional.binary_cross_entropy_with_logits(prediction.logits, is_point, weights, reduction="sum")
    location = (wing(prediction.points - wanted).sum(-1) * is_point).sum()
    both = is_pair.unsqueeze(1) & is_pair.unsqueeze(2)
    right = prediction.links[both].log_softmax(-1).gather(1, kinds[both].unsqueeze(1))[:, 0]
    focal = -(torch.tensor(_LINK_WEIGHTS, device=device)[kinds[both]] * (1 - right.exp()) ** _FOCUS * right).sum()
    known = angles.isfinite()
    terms = {
        "confidence": confidence / total,
        "location": preset.location_weight * location / total,
        "links": preset.link_weight * focal / total,
        "tilts": (prediction.tilts[known] - angles[known]).abs().sum() / total,
    }
    return terms if prediction.dense is None else terms | _dense_losses(prediction.dense, examples)


def _dense_losses(dense: Tensor, examples: Sequence[Example]) -> dict[str, Tensor]:
    """Return the heat map's focal loss (Zhou et al., 2019), and the error of its offsets near each anticrossing."""
    steps = (np.arange(GRID) + 0.5) / GRID
    heat = np.zeros((len(examples), GRID, GRID), np.float32)
    offsets = np.zeros((len(examples), GRID, GRID, 2, 2), np.float32)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1)[:, :, np.newaxis]
    for i, example in enumerate(examples):
        if len(example.points):
            centres = np.clip(example.points.mean(axis=1), steps[0], steps[-1])
            x, y = (((steps - centres[:, axis, np.newaxis]) * GRID) ** 2 for axis in (0, 1))
            squares = (y - y.min(1, keepdims=True))[:, :, np.newaxis] + (x - x.min(1, keepdims=True))[:, np.newaxis]
            # The middle of a long interdot line is less sharply defined than that of a short one.
            spread = 0.7 + 0.08 * GRID * np.linalg.norm(example.points[:, 1] - example.points[:, 0], axis=1)
            squares /= 2 * spread[:, np.newaxis, np.newaxis] ** 2
            heat[i] = np.exp(-np.minimum(squares.min(axis=0), 30))
            offsets[i] = (example.points[squares.argmin(axis=0)] - grid) / DENSE_REACH
    wanted = torch.from_numpy(heat).to(dense.device)
    moves = torch.from_numpy(offsets).to(dense.device).flatten(3)
    logits = dense[:, 0]
    peak = wanted == 1
    near = wanted > 0.3
    chance = logits.sigmoid()
    hits = (1 - chance) ** _FOCUS * functional.logsigmoid(logits)
    misses = (1 - wanted) ** 4 * chance**_FOCUS * functional.logsigmoid(-logits)
    errors = (dense[:, 1:].permute(0, 2, 3, 1)[near] - moves[near]).abs().sum(-1)
    return {
        "heat": -torch.where(peak, hits, misses).sum() / max(int(peak.sum()), len(examples)),
        "offsets": (errors * wanted[near]).sum() / wanted[near].sum().clamp(min=1),
    }
