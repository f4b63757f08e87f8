"""The sizes and training settings of TRACS."""

from dataclasses import dataclass

from spingym.errors import UnknownNameError


@dataclass(frozen=True)
class Preset:
    """One size of TRACS, and how it is trained.

    Attributes:
        seeded: whether queries start from a heat map on a small CNN, or are learned, on a ResNet-18.
        width, heads, feedforward, dropout: of every transformer layer.
        encoders, decoders, linkers: the number of layers, the last in the connectivity head.
        queries: the most anticrossings that one pass can report.
        location_weight, link_weight: of the wing and the focal loss, beside the cross-entropy.
    """

    seeded: bool
    width: int
    heads: int
    feedforward: int
    dropout: float
    encoders: int
    decoders: int
    linkers: int
    queries: int
    location_weight: float
    link_weight: float
    learning_rate: float
    weight_decay: float
    batch: int
    steps: int


# The sizes of the network that `train tracs` offers.
PRESETS = {
    "compact": Preset(
        seeded=True,
        width=64,
        heads=4,
        feedforward=128,
        dropout=0.0,
        encoders=1,
        decoders=2,
        linkers=1,
        queries=32,
        location_weight=4.0,
        link_weight=2.0,
        learning_rate=2.5e-3,
        weight_decay=0.03,
        batch=16,
        steps=14_000,
    ),
    # Marchand et al. (2025), appendix A: 225 epochs of 500,000 diagrams.
    "paper": Preset(
        seeded=False,
        width=128,
        heads=8,
        feedforward=2048,
        dropout=0.1,
        encoders=4,
        decoders=4,
        linkers=2,
        queries=25,
        location_weight=0.05,
        link_weight=0.5,
        learning_rate=2e-5,
        weight_decay=1e-4,
        batch=256,
        steps=225 * 500_000 // 256,
    ),
}


def preset_named(name: str) -> Preset:
    """Return the preset of this name."""
    if name not in PRESETS:
        raise UnknownNameError.among("preset", name, PRESETS)
    return PRESETS[name]
