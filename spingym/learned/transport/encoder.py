"""The encoder of the Factor-VAE: portraits of bias triangles in, places in latent space out."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spingym.scans import Floats

from .._runtime import open_network

PIXELS = 32
LATENT_DIMENSIONS = 10
# An anchored dimension moves this far for one e-fold of its tunnel rate.
RATE_GAIN = 4.0
KIND = "vae"
VERSION = 1
SHIPPED = Path(__file__).parent
WEIGHTS_NAME = "vae.onnx"

_BATCH = 512


@dataclass(frozen=True, eq=False)
class Embedding:
    """Gaussians in latent space: one row of `means` each, and `variances` summed over the dimensions."""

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
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = SHIPPED if folder is None else Path(folder)
        self._session = open_network(self.folder / WEIGHTS_NAME, KIND, VERSION)
        self.fingerprint = hashlib.sha256((self.folder / WEIGHTS_NAME).read_bytes()).hexdigest()
        self.anchored = self._session.get_modelmeta().custom_metadata_map.get("anchored") == "yes"

    def __reduce__(self) -> tuple[type["Encoder"], tuple[Path | None]]:
        # A session cannot be pickled, and the shipped weights lie elsewhere on another machine.
        return Encoder, (None if self.folder == SHIPPED else self.folder,)

    def embed(self, portraits: Floats) -> Embedding:
        """Return the place of each 32 x 32 portrait."""
        images = np.asarray(portraits, np.float32).reshape(-1, 1, PIXELS, PIXELS)
        batches = [self._session.run(None, {"input": images[i : i + _BATCH]}) for i in range(0, len(images), _BATCH)]
        means, log_variances = (np.concatenate(part).astype(float) for part in zip(*batches, strict=True))
        return Embedding(means, np.exp(log_variances).sum(axis=1))
