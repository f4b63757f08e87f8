"""Write TRACS as the ONNX file that inference reads."""

from pathlib import Path

import torch
from torch import Tensor, nn

from spingym.learned.dots.inputs import CHANNELS, SIZE
from spingym.learned.dots.tracs import KIND, VERSION, Queries

from .._export import export_network
from ._network import Tracs


class _Probabilities(nn.Module):
    def __init__(self, network: Tracs) -> None:
        super().__init__()
        self.network = network

    def forward(self, image: Tensor) -> tuple[Tensor, ...]:
        said = self.network(image)
        inside = ((said.seed_points - 0.5).abs().amax(-1) <= 0.5).float()
        alone = said.seed_logits.sigmoid().unsqueeze(-1) * inside
        return said.logits.sigmoid(), said.points, said.links.softmax(-1)[..., 1], said.tilts, alone, said.seed_points


def export_tracs(network: Tracs, path: Path) -> None:
    """Export a copy of the network in single precision, for one diagram at a time."""
    copy = Tracs(network.preset)
    copy.load_state_dict(network.state_dict())
    example = torch.zeros(1, CHANNELS, SIZE, SIZE)
    export_network(
        _Probabilities(copy), example, path, kind=KIND, version=VERSION, outputs=list(Queries._fields), free_axes=()
    )
