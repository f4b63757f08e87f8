"""The three convolutional networks, and the loop that fits them."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import nn

from .._prerequisites import cpu_has_bfloat16

# Inputs lie within ±1, and are kept as bytes on this scale.
BYTE_SCALE = 127
# Examples in one step.
_BATCH = 64
# The highest of the schedule.
_LEARNING_RATE = 4e-3
# Keeps a small network from learning the simulated examples by heart.
_WEIGHT_DECAY = 0.03
# Each layer's channels, kernel size and stride.
LAYERS = {
    "regime": ((16, 4, 2), (32, 3, 2), (32, 3, 1), (48, 3, 2), (48, 3, 1), (64, 3, 2)),
    "switch": ((32, 3, 1), (32, 3, 1), (48, 3, 2), (48, 3, 1), (64, 3, 2)),
    "blockade": ((16, 4, 2), (32, 3, 2), (32, 3, 1), (48, 3, 2), (48, 3, 1), (64, 3, 1)),
}

# Examples of one shape, and their labels.
Group = tuple[NDArray[np.int8], NDArray[np.bool_]]


class Network(nn.Module):
    """Convolutions, then the mean and the largest of each feature over the image, then one logit."""

    def __init__(self, channels: int, layers: Sequence[tuple[int, int, int]]) -> None:
        super().__init__()
        parts: list[nn.Module] = []
        for width, kernel, stride in layers:
            parts += [nn.Conv2d(channels, width, kernel, stride, 1, bias=False), nn.BatchNorm2d(width), nn.ReLU(True)]
            channels = width
        self.features = nn.Sequential(*parts)
        self.head = nn.Sequential(nn.Linear(2 * channels, channels), nn.ReLU(), nn.Linear(channels, 1))

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        features = self.features(images).flatten(2)
        return self.head(torch.cat((features.mean(2), features.amax(2)), 1))[:, 0]


def fit_network(
    kind: str, groups: Sequence[Group], epochs: float, rng: Generator, progress: Callable[[str], None]
) -> Network:
    """Return a network that has seen each example about `epochs` times, in random mirror images."""
    torch.manual_seed(int(rng.integers(1 << 31)))
    network = Network(groups[0][0].shape[1], LAYERS[kind]).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    sizes = np.array([len(labels) for _, labels in groups])
    steps = max(round(epochs * sizes.sum() / _BATCH), 20)
    optimiser = torch.optim.AdamW(network.parameters(), _LEARNING_RATE, weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, total_steps=steps, pct_start=0.15)
    half = cpu_has_bfloat16()
    losses = []
    for step in range(1, steps + 1):
        images, labels = groups[rng.choice(len(groups), p=sizes / sizes.sum())]
        # The switch network works at full resolution, so its few large crops would take most of the time.
        chosen = rng.integers(len(labels), size=_BATCH // 4 if kind == "switch" and images.shape[-1] > 16 else _BATCH)
        batch = torch.from_numpy(images[chosen]).flip([axis for axis in (2, 3) if rng.random() < 0.5])
        # A charge switch tears a scan along its rows.
        batch = batch.transpose(2, 3) if kind != "switch" and rng.random() < 0.5 else batch
        with torch.autocast("cpu", torch.bfloat16, enabled=half):
            logits = network(batch.contiguous(memory_format=torch.channels_last) / BYTE_SCALE)
        loss = nn.functional.binary_cross_entropy_with_logits(logits.float(), torch.from_numpy(labels[chosen]).float())
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % max(steps // 10, 1) == 0:
            progress(f"Step {step:,} of {steps:,}: loss {np.mean(losses):.3f}")
            losses.clear()
    return network.eval()
