"""TRACS (Marchand et al., 2025): a CNN, a transformer, and heads for confidence, triple points and connectivity."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ._backbones import FINE_CHANNELS, Pyramid, ResNet
from ._presets import Preset

# The heat map has this many cells a side, each of 4 pixels.
GRID = 32
# A head's output of 1 is this share of the diagram for the dense guess, which is 8 pixels.
DENSE_REACH = 1 / 16
# For a correction it is this share, which is 2 pixels.
_CORRECTION = 1 / 64
# A position is encoded by waves of this many octaves, down to the heat map's cell.
_OCTAVES = 6
# The features of each pair of queries. There are many pairs, so they are few.
_LINK_WIDTH = 24


class Prediction(NamedTuple):
    """What the network says of a batch. Positions run from 0 to 1.

    Attributes:
        logits: (batch, query, 2), of the lower and the upper point.
        points: (batch, query, 2, 2).
        links: (batch, i, j, 3), logits of no line, of i's upper point joined to j, and of its lower point joined to j.
        tilts: (batch, query, 2), the angles of the steep and the shallow lines.
        dense: (batch, 5, 32, 32), the CNN's own heat map and its offsets to both points. None if queries are learned.
        seed_logits, seed_points: the heat map's peaks, where the queries start. They are the CNN-only detector.
    """

    logits: Tensor
    points: Tensor
    links: Tensor
    tilts: Tensor
    dense: Tensor | None
    seed_logits: Tensor
    seed_points: Tensor


def _waves(positions: Tensor) -> Tensor:
    phases = (positions.unsqueeze(-1) * (math.pi * 2.0 ** torch.arange(_OCTAVES, device=positions.device))).flatten(-2)
    return torch.cat((phases.sin(), phases.cos()), -1)


def _pixel_centres(side: int, device: torch.device) -> Tensor:
    steps = (torch.arange(side, device=device) + 0.5) / side
    return torch.stack((steps.repeat(side), steps.unsqueeze(1).expand(side, side).flatten()), -1)


def _perceptron(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


def _layers(kind: type[nn.Module], count: int, preset: Preset, heads: int) -> nn.ModuleList:
    sizes = (preset.width, heads, preset.feedforward, preset.dropout)
    return nn.ModuleList(kind(*sizes, batch_first=True, norm_first=preset.seeded) for _ in range(count))


class _Connectivity(nn.Module):
    """Scores every line from an upper point to a lower one, from both tokens and the vector between the points."""

    def __init__(self, preset: Preset) -> None:
        super().__init__()
        self.enter = nn.Linear(preset.width + 2, preset.width)
        self.layers = _layers(nn.TransformerEncoderLayer, preset.linkers, preset, heads=1)
        self.ends = nn.Linear(preset.width, 2 * _LINK_WIDTH)
        self.geometry = nn.Linear(5, _LINK_WIDTH)
        self.mix = nn.Linear(_LINK_WIDTH, _LINK_WIDTH)
        self.rivals = nn.Linear(_LINK_WIDTH, 2 * _LINK_WIDTH)
        self.score = nn.Linear(_LINK_WIDTH, 1)

    def forward(self, tokens: Tensor, confidence: Tensor, points: Tensor) -> Tensor:
        tokens = self.enter(torch.cat((tokens, confidence), -1))
        for layer in self.layers:
            tokens = layer(tokens)
        start, end = self.ends(tokens).chunk(2, -1)
        vector = points[:, None, :, 0] - points[:, :, None, 1]
        length = (vector.square().sum(-1, keepdim=True) + 1e-4).sqrt()
        geometry = torch.cat((4 * vector, 2 * vector / length, 2 * length.log() + 2), -1)
        lines = functional.relu(start[:, :, None] + end[:, None] + self.geometry(geometry))
        lines = self.mix(lines)
        # A point has one line of each kind, so each line is shown the strongest of those that share an end with it.
        rivals = functional.relu(lines) * (confidence[:, :, None, 1:] * confidence[:, None, :, :1])
        leaving = self.rivals(rivals.max(2, keepdim=True).values)[..., :_LINK_WIDTH]
        arriving = self.rivals(rivals.max(1, keepdim=True).values)[..., _LINK_WIDTH:]
        upper = self.score(functional.relu(lines + leaving + arriving))[..., 0]
        # One score serves both ends of a line, where the paper averages two.
        return torch.stack((torch.zeros_like(upper), upper, upper.transpose(1, 2)), -1)


class Tracs(nn.Module):
    """The network of a preset. With `half`, the CNN runs in bfloat16, which is twice as fast where it is native."""

    def __init__(self, preset: Preset, half: bool = False) -> None:
        super().__init__()
        self.preset = preset
        self.half_precision = half
        width = preset.width
        self.backbone = Pyramid() if preset.seeded else ResNet()
        self.to_tokens = nn.Linear(self.backbone.channels, width)
        self.place = nn.Linear(4 * _OCTAVES, width)
        self.encoder = _layers(nn.TransformerEncoderLayer, preset.encoders, preset, preset.heads)
        self.decoder = _layers(nn.TransformerDecoderLayer, preset.decoders, preset, preset.heads)
        self.norm = nn.LayerNorm(width)
        self.confidence = nn.Linear(width, 2)
        self.tilt = nn.Linear(width, 2)
        self.connectivity = _Connectivity(preset)
        if preset.seeded:
            self.dense = nn.Conv2d(FINE_CHANNELS, 5, 3, padding=1)
            self.dense.bias = nn.Parameter(torch.tensor([-4.0, -0.3, -0.3, 0.3, 0.3]))
            self.seed = _perceptron(3 * FINE_CHANNELS + 9, 2 * width, width)
            self.location: nn.Module = _perceptron(width, width, 4)
        else:
            self.queries = nn.Parameter(torch.randn(preset.queries, width))
            self.location = nn.Linear(width, 4)

    def forward(self, image: Tensor) -> Prediction:
        """Read a batch of diagrams."""
        with torch.autocast(image.device.type, torch.bfloat16, enabled=self.half_precision):
            coarse, fine = self.backbone(image)
        memory = self.to_tokens(coarse.float().flatten(2).transpose(1, 2))
        memory = memory + self.place(_waves(_pixel_centres(int(coarse.shape[-1]), image.device)))
        for layer in self.encoder:
            memory = layer(memory)
        dense = None
        if fine is None:
            tokens = self.queries.expand(len(image), -1, -1)
        else:
            fine = fine.float()
            dense = self.dense(fine)
            tokens, seed_logits, seed_points = self._seeds(fine, dense.detach())
        for layer in self.decoder:
            tokens = layer(tokens, memory)
        tokens = self.norm(tokens)
        logits = self.confidence(tokens)
        moves = self.location(tokens).unflatten(-1, (2, 2))
        if fine is None:
            points = (0.5 + moves / 4).clamp(0, 1)
            seed_logits = logits[..., 0]
            seed_points = points
        else:
            logits = logits + seed_logits.unsqueeze(-1)
            points = seed_points + _CORRECTION * moves
        links = self.connectivity(tokens, logits.detach().sigmoid(), points.detach())
        return Prediction(logits, points, links, self.tilt(tokens), dense, seed_logits, seed_points)

    def _seeds(self, fine: Tensor, dense: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Start a query at each of the heat map's highest peaks, with what the CNN saw there and at both points."""
        heat = dense[:, :1]
        peaks = torch.where(heat >= functional.max_pool2d(heat, 3, 1, 1), heat, torch.full_like(heat, -12.0))
        logits, cells = peaks.flatten(1).topk(self.preset.queries)
        centres = _pixel_centres(GRID, fine.device)[cells]
        offsets = dense[:, 1:].flatten(2).transpose(1, 2).gather(1, cells.unsqueeze(-1).expand(-1, -1, 4))
        points = centres.unsqueeze(2) + DENSE_REACH * offsets.unflatten(-1, (2, 2))
        places = torch.cat((centres.unsqueeze(2), points), 2)
        seen = functional.grid_sample(fine, 2 * places - 1, padding_mode="border", align_corners=False)
        margins = torch.tanh(GRID * (0.5 - (points - 0.5).abs())).flatten(2)
        known = torch.cat((seen.permute(0, 2, 3, 1).flatten(2), offsets, margins, logits.unsqueeze(-1) / 4), -1)
        return self.seed(known) + self.place(_waves(centres)), logits, points
