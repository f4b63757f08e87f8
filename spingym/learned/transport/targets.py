"""The targets of the VAE score, and their file."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spingym.errors import InputError
from spingym.scans import Floats

from .encoder import LATENT_DIMENSIONS, Embedding, Encoder

TARGETS_NAME = "targets.npz"
VERSION = 1
# van Esbroeck et al. found that three neighbours rank their scans robustly.
NEAREST = 3
# What a window with no triangles scores. No pair scores more.
WORST_SCORE = 500.0

# 256 MiB unpacked, which holds millions of targets.
_MOST_BYTES = 1 << 28
_NUMBERS = ("means", "variances", "good_below", "current", "landmarks", "landmark_map")
# A place on the latent map is the median of this many landmarks.
_MAP_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Targets:
    """Places in latent space that stand for good triangles.

    Attributes:
        embedding: the targets, augmented.
        good_below: the score under which a pair passes as good.
        landmarks: some of the training pairs, as places in latent space.
        landmark_map: where t-SNE puts each landmark in two dimensions.
        current: the typical current (SI) of measured targets, or None for simulated ones.
    """

    embedding: Embedding
    good_below: float
    landmarks: Floats
    landmark_map: Floats
    current: float | None = None

    @property
    def simulated(self) -> bool:
        """Whether the targets were chosen by their tunnel rates."""
        return self.current is None

    def scores(self, pairs: Embedding) -> Floats:
        """Return each pair's mean expected squared distance to its three nearest targets."""
        return nearest_mean(pairs.distances(self.embedding))

    def on_map(self, pairs: Embedding) -> Floats:
        """Return each pair's place on the two-dimensional map of latent space."""
        distances = pairs.distances(Embedding(self.landmarks, np.zeros(len(self.landmarks))))
        return np.median(self.landmark_map[np.argsort(distances, axis=1)[:, :_MAP_NEIGHBOURS]], axis=1)

    def save(self, encoder: Encoder) -> None:
        """Write the targets beside the weights that placed them."""
        np.savez_compressed(
            encoder.folder / TARGETS_NAME,
            version=VERSION,
            fingerprint=encoder.fingerprint,
            means=self.embedding.means.astype(np.float32),
            variances=self.embedding.variances.astype(np.float32),
            good_below=self.good_below,
            current=self.current or 0.0,
            landmarks=self.landmarks.astype(np.float32),
            landmark_map=self.landmark_map.astype(np.float32),
        )

    @classmethod
    def beside(cls, encoder: Encoder) -> "Targets":
        """Read the targets that were saved with these weights."""
        file = encoder.folder / TARGETS_NAME
        remedy = "Give the folder that `spingym train vae` wrote."
        try:
            stored = _read(file)
            if int(stored["version"]) > VERSION:
                raise InputError(f"{file} has format version {stored['version']}. Upgrade spingym to read it.")
            if str(stored["fingerprint"]) != encoder.fingerprint:
                raise InputError(f"{file} belongs to other weights than those beside it. {remedy}")
            means, landmarks = (
                stored[key].astype(float).reshape(-1, LATENT_DIMENSIONS) for key in ("means", "landmarks")
            )
            targets = cls(
                Embedding(means, stored["variances"].astype(float).reshape(len(means))),
                float(stored["good_below"]),
                landmarks,
                stored["landmark_map"].astype(float).reshape(len(landmarks), 2),
                float(stored["current"]) or None,
            )
            if not (len(means) and len(landmarks) and all(np.isfinite(stored[key]).all() for key in _NUMBERS)):
                raise ValueError("an array is empty or not finite")
        except InputError:
            raise
        except (
            OSError,
            KeyError,
            ValueError,
            TypeError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise InputError(f"{file} holds no targets. {remedy}") from error
        return targets


def nearest_mean(distances: Floats) -> Floats:
    """Return the score of each row of distances to the targets."""
    count = min(NEAREST, distances.shape[1])
    return np.minimum(np.partition(distances, count - 1, axis=1)[:, :count].mean(axis=1), WORST_SCORE)


def _read(file: Path) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise InputError(f"{file} is larger than the limit for targets, {_MOST_BYTES >> 20} MiB.")
    with np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)
