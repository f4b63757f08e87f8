"""The encoder of the Factor-VAE: portraits of bias triangles in, places in latent space out."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spingym.errors import UnknownNameError
from spingym.scans import Floats

from .._runtime import open_network

# The side of the network's input, as in van Esbroeck et al. (2020).
PIXELS = 32
# As in that paper.
LATENT_DIMENSIONS = 10
# An anchored dimension moves this far for one e-fold of its tunnel rate.
RATE_GAIN = 4.0
KIND = "vae"
# Version 2 adds networks that take the raw window.
VERSION = 2
SHIPPED = Path(__file__).parent
# The folder of each VAE that ships: ours, and the paper's.
VAES = {"supervised": SHIPPED, "published": SHIPPED / "published"}
WEIGHTS_NAME = "vae.onnx"

# So many portraits are embedded at a time, which bounds the memory that they take.
_BATCH = 512


@dataclass(frozen=True, eq=False)
class Embedding:
    """Gaussians in latent space.

    Attributes:
        means: one row for each Gaussian.
        variances: of each, summed over the dimensions.
    """

    means: Floats
    variances: Floats

    def __len__(self) -> int:
        return len(self.means)

    def distances(self, others: "Embedding") -> Floats:
        """Return the expected squared distance from each of these (rows) to each of the others (columns)."""
        own, theirs = ((each.means**2).sum(axis=1) + each.variances for each in (self, others))
        return own[:, np.newaxis] + theirs - 2 * self.means @ others.means.T


class Encoder:
    """The encoder in a folder that `spingym train vae` wrote, or the shipped one.

    Attributes:
        folder: where the weights are.
        fingerprint: tells these weights from any others. Targets mean something only to the weights that placed them.
        anchored: whether training tied the first three dimensions to the left, middle and right tunnel rate.
        raw_window: whether it takes the measured window as it is, and not a portrait of the pair at a fixed size.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = SHIPPED if folder is None else Path(folder)
        self._session = open_network(self.folder / WEIGHTS_NAME, KIND, VERSION)
        self.fingerprint = hashlib.sha256((self.folder / WEIGHTS_NAME).read_bytes()).hexdigest()
        metadata = self._session.get_modelmeta().custom_metadata_map
        self.anchored = metadata.get("anchored") == "yes"
        self.raw_window = metadata.get("input") == "window"

    def __reduce__(self) -> tuple[Any, tuple[str | Path]]:
        # A session cannot be pickled, and the shipped weights lie elsewhere on another machine.
        for name, folder in VAES.items():
            if self.folder == folder:
                return shipped_encoder, (name,)
        return Encoder, (self.folder,)

    def embed(self, portraits: Floats) -> Embedding:
        """Return the place of each 32 x 32 portrait."""
        images = np.asarray(portraits, np.float32).reshape(-1, 1, PIXELS, PIXELS)
        batches = [self._session.run(None, {"input": images[i : i + _BATCH]}) for i in range(0, len(images), _BATCH)]
        means, log_variances = (np.concatenate(part).astype(float) for part in zip(*batches, strict=True))
        return Embedding(means, np.exp(log_variances).sum(axis=1))


def check_vae(name: str) -> None:
    """Refuse a name that is neither `supervised` nor `published`."""
    if name not in VAES:
        raise UnknownNameError.among("VAE", name, VAES)


def shipped_encoder(name: str) -> Encoder:
    """Return the encoder that ships under this name."""
    check_vae(name)
    return Encoder(VAES[name])
