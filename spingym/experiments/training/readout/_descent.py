"""Gradient descent of the readout network on a stream of fresh shots."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.learned.readout.network import features

# Draws this many shots, between levels -1 and 1, and for each the probability that it is spin up.
Lesson = Callable[[Generator, int], tuple[NDArray[np.floating], NDArray[np.floating]]]

# Shots in one step.
BATCH = 64
# The share of the steps over which the learning rate rises, before it falls to zero.
_WARM_UP = 0.03
# Gradients are clipped to this norm, so that one odd batch cannot undo what was learnt.
_LARGEST_GRADIENT = 1.0
# Progress is reported this many times.
_REPORTS = 20


def descend(
    network: Any, lesson: Lesson, count: int, learning_rate: float, rng: Generator, progress: Callable[[str], None]
) -> None:
    """Train with Adam on the cross-entropy, for `count` shots."""
    import torch

    steps = math.ceil(count / BATCH)
    network.to(memory_format=torch.channels_last).train()
    optimiser = torch.optim.Adam(network.parameters(), learning_rate, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
    )
    losses = []
    for step in range(1, steps + 1):
        shots, spin_up = lesson(rng, BATCH)
        scores = network(torch.from_numpy(features(shots)).contiguous(memory_format=torch.channels_last))
        wanted = torch.from_numpy(spin_up.astype(np.float32))
        loss = torch.nn.functional.binary_cross_entropy_with_logits(scores[:, 1] - scores[:, 0], wanted)
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), _LARGEST_GRADIENT)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % math.ceil(steps / _REPORTS) == 0:
            progress(f"{step * BATCH:,} of {steps * BATCH:,} shots, cross-entropy {np.mean(losses):.4f}")
            losses = []
    network.to(memory_format=torch.contiguous_format).eval()
