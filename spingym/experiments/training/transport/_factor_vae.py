"""The Factor-VAE of Kim and Mnih (2018), with the sizes and loss weights of van Esbroeck et al. (2020)."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from spingym.learned.transport.encoder import LATENT_DIMENSIONS

# The paper's weight of the reconstruction error.
ALPHA = 34.0
# Its weight of the regularisation.
BETA = 1.0
# Its weight of the total correlation.
GAMMA = 1.0

# The weight of the anchors: labels that a simulator knows, which the first latent dimensions are tied to.
_ANCHORING = 30.0
# So many of a batch are blurred twins of others. Blur is to move a portrait along its anchors, and no other way.
_TWINS = 14
# The weight of that term.
_TWINNING = 40.0

# As in Kim and Mnih.
_BATCH = 64
# The peak of the one-cycle schedule.
_LEARNING_RATE = 3e-3
# The discriminator learns more slowly, so that it does not outrun the encoder.
_DISCRIMINATOR_RATE = 3e-4
# A rare portrait gives a gradient far above the usual few thousand, which would undo what was learnt.
_STEEPEST = 4000.0
# The features of each convolution: few enough to train in minutes on one core.
_CHANNELS = (12, 24, 32)
# The width of every dense layer.
_HIDDEN = 128
# The side of the smallest feature map, after three halvings.
_SIDE = 4


class EncoderNetwork(nn.Module):
    """Portraits in; the mean and the log variance of each latent dimension out."""

    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for before, after in zip((1, *_CHANNELS), _CHANNELS, strict=False):
            layers += [nn.Conv2d(before, after, 4, 2, 1), nn.SiLU()]
        self.features = nn.Sequential(*layers, nn.Flatten(), nn.Linear(_CHANNELS[-1] * _SIDE**2, _HIDDEN), nn.SiLU())
        self.mean = nn.Linear(_HIDDEN, LATENT_DIMENSIONS)
        self.log_variance = nn.Linear(_HIDDEN, LATENT_DIMENSIONS)

    def forward(self, portraits: Tensor) -> tuple[Tensor, Tensor]:
        features = self.features(4 * portraits - 1)
        return self.mean(features), self.log_variance(features)


def _perceptron(*widths: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for before, after in pairwise(widths):
        layers += [nn.Linear(before, after), nn.SiLU()]
    return nn.Sequential(*layers[:-1])


def _shuffled(latents: Tensor) -> Tensor:
    """Shuffle each dimension over the batch, which samples the product of the marginals."""
    return latents.gather(0, torch.rand_like(latents).argsort(dim=0))


def fit(
    portraits: NDArray[np.float32],
    anchors: NDArray[np.float32],
    twins: NDArray[np.intp],
    steps: int,
    rng: Generator,
    progress: Callable[[str], None],
) -> tuple[EncoderNetwork, dict[str, float]]:
    """Train on portraits, and return the encoder with the terms of the loss, averaged over the last tenth.

    `anchors` has a row for each portrait, with NaN for what is unknown. With none known, training is unsupervised.
    `twins` has rows of two indices: a portrait, and the same one blurred.
    """
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(rng.integers(2**63)))
        images = torch.from_numpy(portraits).unsqueeze(1)
        labels = torch.from_numpy(np.nan_to_num(anchors))
        known = torch.from_numpy(np.isfinite(anchors))
        encoder = EncoderNetwork()
        decoder = _perceptron(LATENT_DIMENSIONS, _HIDDEN, _HIDDEN, images[0].numel())
        discriminator = _perceptron(LATENT_DIMENSIONS, _HIDDEN, _HIDDEN, 1)
        weights = [*encoder.parameters(), *decoder.parameters()]
        optimiser = torch.optim.Adam(weights, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, total_steps=steps + 1)
        critic = torch.optim.Adam(discriminator.parameters(), _DISCRIMINATOR_RATE, betas=(0.5, 0.9), fused=True)
        history = np.empty((steps, 4))
        for step in range(steps):
            chosen = torch.randint(len(images), (_BATCH,))
            if len(twins):
                chosen[: 2 * _TWINS] = torch.from_numpy(twins[rng.integers(len(twins), size=_TWINS)].ravel())
            batch = images[chosen]
            mean, log_variance = encoder(batch)
            latents = mean + torch.randn_like(mean) * torch.exp(log_variance / 2)
            error = (
                functional.binary_cross_entropy_with_logits(decoder(latents), batch.flatten(1), reduction="sum")
                / _BATCH
            )
            divergence = 0.5 * (mean.square() + log_variance.exp() - log_variance - 1).sum(dim=1).mean()
            # The discriminator's logit estimates the log ratio of the joint density to the product of its marginals.
            correlation = discriminator(latents).mean()
            misses = functional.smooth_l1_loss(mean[:, : labels.shape[1]], labels[chosen], reduction="none")
            miss = 2 * (misses * known[chosen]).sum(dim=1).mean()
            loss = ALPHA * error + BETA * divergence + GAMMA * correlation + _ANCHORING * miss
            if len(twins):
                rest = (mean - functional.pad(labels[chosen], (0, LATENT_DIMENSIONS - labels.shape[1])))[: 2 * _TWINS]
                loss += _TWINNING * functional.smooth_l1_loss(rest[::2], rest[1::2], reduction="sum", beta=0.3) / _TWINS
            optimiser.zero_grad()
            loss.backward(inputs=weights)
            nn.utils.clip_grad_norm_(weights, _STEEPEST)
            optimiser.step()
            schedule.step()

            joint, factorial = discriminator(torch.cat((latents.detach(), _shuffled(latents.detach())))).chunk(2)
            critic.zero_grad()
            (functional.softplus(-joint) + functional.softplus(factorial)).mean().backward()
            critic.step()

            history[step] = error.item(), divergence.item(), correlation.item(), miss.item()
            if (step + 1) % max(steps // 10, 1) == 0:
                progress(f"step {step + 1} of {steps}: reconstruction error {history[step, 0]:.2f}")
    last = history[-max(steps // 10, 1) :].mean(axis=0).tolist()
    return encoder, dict(zip(("reconstruction", "regularisation", "total_correlation", "anchors"), last, strict=True))
