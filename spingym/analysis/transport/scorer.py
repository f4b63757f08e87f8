"""Score bias triangles by their distance from targets in the VAE's latent space."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spingym.errors import InputError
from spingym.learned.transport import Embedding, Encoder, Targets
from spingym.learned.transport.encoder import shipped_encoder
from spingym.scans import Scan, load, to_si

from .frame import NO_PAIR, Frame, central_pair, every_pair
from .picture import Picture, picture_of
from .portrait import augmented, portrait
from .window import augmented_windows, raw_window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Scans are named one by one, or by a file or a folder of files.
ScanSources = str | os.PathLike[str] | Scan | Iterable[object]

# The paper made 360 targets of 30.
TARGET_COPIES = 12
# More files than this are more likely a wrong folder than a set of triangles.
_MOST_SCANS = 20_000


class TriangleScorer:
    """The VAE score: the mean expected squared distance from a pair to its 3 nearest targets. Lower is better.

    Args:
        targets: your own scans of good triangles, in place of the simulated targets: a file, a folder of files, or a
            list of files or Scans. Every pair in them is a target. Nothing is retrained.
        weights: a folder that `spingym train vae` wrote, in place of the shipped network and its targets.
        vae: which shipped network. `supervised`, the default, was trained on simulated tunnel rates. `published` is
            the paper's, which saw no label and takes the raw window.

    Examples:
        >>> TriangleScorer(vae="published").anchored
        False
    """

    def __init__(
        self, targets: ScanSources | None = None, weights: str | os.PathLike[str] | None = None, vae: str | None = None
    ) -> None:
        if weights is not None and vae is not None:
            raise InputError("`vae` names a shipped network, and `weights` one of your own. Give one of them.")
        self._encoder = shipped_encoder(vae or "supervised") if weights is None else Encoder(weights)
        self.targets = Targets.beside(self._encoder)
        if targets is not None:
            pairs = pairs_in(targets)
            current = float(np.median([frame.current for _, frame in pairs]))
            # The same scans must always give the same score.
            rng = np.random.default_rng(0)
            augment = augmented_windows if self._encoder.raw_window else augmented
            portraits = np.concatenate([augment(*pair, current, TARGET_COPIES, rng) for pair in pairs])
            self.targets = replace(self.targets, embedding=self._encoder.embed(portraits), current=current)

    @property
    def anchored(self) -> bool:
        """Whether the first three latent dimensions follow the left, middle and right tunnel rate."""
        return self._encoder.anchored

    @property
    def current(self) -> float | None:
        """The typical current (SI) of your own targets, or None."""
        return self.targets.current

    def embed(self, pairs: Sequence[tuple[Picture, Frame]], current: float | None) -> Embedding:
        """Return the pairs' places in latent space. Brightness counts only if a good pair's `current` is given."""
        view = raw_window if self._encoder.raw_window else portrait
        return self._encoder.embed(np.array([view(*pair, current) for pair in pairs]))

    def latent_map(self, scans: Iterable[Scan] = (), current: float | None = None) -> "Figure":
        """Draw latent space in two dimensions: training pairs, targets, and the central pair of each scan in turn."""
        from matplotlib.figure import Figure

        targets = self.targets
        figure = Figure((6.4, 4.8), dpi=120, layout="constrained")
        axes = figure.add_subplot(xticks=[], yticks=[], title="The VAE's latent space, by t-SNE")
        scores = targets.scores(Embedding(targets.landmarks, np.zeros(len(targets.landmarks))))
        x, y = targets.landmark_map.T
        dots = axes.scatter(x, y, c=np.maximum(scores, 1), s=7, norm="log", label="training pairs")
        figure.colorbar(dots, ax=axes, label="VAE score (lower is better)")
        shown = targets.on_map(targets.embedding)[:: 1 + len(targets.embedding) // 300]
        axes.plot(*shown.T, "+", color="#e8262d", markersize=4, label="targets")
        if pairs := [pair for scan in scans if not isinstance(pair := central_pair(to_si(scan)), str)]:
            path = targets.on_map(self.embed(pairs, current or self.current))
            axes.plot(*path.T, "o-", color="black", markerfacecolor="white", linewidth=0.8, label="scans, in order")
            axes.plot(*path[-1], "*", color="black", markerfacecolor="#ff8c00", markersize=16, label="last scan")
        figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
        return figure


def pairs_in(sources: ScanSources) -> list[tuple[Picture, Frame]]:
    """Return every pair in some scans, in SI units. A scan with none is refused."""
    if isinstance(sources, str | os.PathLike) and os.path.isdir(sources):  # noqa: PTH112 - never raises on a bad name
        listed: list[object] = [
            file for file in sorted(Path(sources).iterdir()) if file.is_file() and file.name[0] != "."
        ]
    else:
        listed = [sources] if isinstance(sources, str | os.PathLike | Scan) else list(sources)
    if not 0 < len(listed) <= _MOST_SCANS:
        raise InputError(f"Give from 1 to {_MOST_SCANS:,} scans of bias triangles, not {len(listed):,}.")
    pairs = []
    for number, source in enumerate(listed, 1):
        picture = picture_of(to_si(load(source)))
        if isinstance(picture, str) or not (frames := every_pair(picture)[0]):
            name = source if isinstance(source, str | os.PathLike) else f"Scan {number}"
            raise InputError(
                f"{name} shows no bias triangles: {picture if isinstance(picture, str) else NO_PAIR}. Leave it out."
            )
        pairs += [(picture, frame) for frame in frames]
    return pairs
