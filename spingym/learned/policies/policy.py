"""A policy as plain arrays, which runs without torch and is stored without pickle."""

import functools
import itertools
import json
import operator
import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from spingym.errors import InputError
from spingym.scans import Floats

from .scan_layers import KINDS, ScanLayer, read_scans

# Version 2 added scans, normalised inputs, the output limit, the trend, and moves on some coordinates only.
FORMAT_VERSION = 2
# A hundred times the largest network that Stable-Baselines3 builds by default.
MAX_POLICY_BYTES = 1 << 28
# Between dense layers: the defaults of Stable-Baselines3's PPO and of its SAC.
ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {"tanh": np.tanh, "relu": functools.partial(np.maximum, 0)}
# How a shipped policy was trained, and the folder of those, within this one.
SHIPPED_FOLDERS = {"reinforcement": "reinforcement", "imitation": "."}
# What the file's JSON holds of the policy, and of each layer that reads the scan.
_FIELDS = ("activation", "squash", "keys", "probes", "card", "moved", "output_limit", "trend")
_LAYER_FIELDS = ("kind", "window", "stride", "padding")
# No image needs more padding than it has pixels. A file that asks for more could fill the memory.
_MOST_PADDING = 64
_REMEDY = "Give the policy.npz that `spingym train rl` or `export_policy` wrote."


@dataclass(frozen=True, eq=False)
class Policy:
    """A neural network from an observation to an action: dense layers, after convolutional ones if it reads the scan.

    Attributes:
        layers: the weights (outputs, inputs) and the biases of each dense layer.
        activation: between those: `tanh` or `relu`.
        squash: whether the output passes a tanh, as in SAC. Otherwise it is clipped.
        keys: the parts of the observation that it reads, in order. With a memory, the single numbers that it remembers.
        probes: the length of its memory, or None if it reads the observation as it is and gives points.
        card: how it was trained, and what it scored.
        moved: with a memory, the indices of the box's coordinates that it moves, or None for all.
        scan_layers: turn the scan into numbers. Those stand at the place of the key `scan`, or after the memory.
        normalisation: three rows with a column for each input: the mean that is taken off, the spread that divides
            the rest, and the largest size that is then let through. Or None.
        output_limit: the largest size of the last layer's output before the tanh, or None.
        trend: whether its memory holds a plane through all probes.
    """

    layers: tuple[tuple[Floats, Floats], ...]
    activation: str
    squash: bool
    keys: tuple[str, ...]
    probes: int | None
    card: Mapping[str, Any] = field(default_factory=dict)
    moved: tuple[int, ...] | None = None
    scan_layers: tuple[ScanLayer, ...] = ()
    normalisation: Floats | None = None
    output_limit: float | None = None
    trend: bool = False

    @property
    def trained_by(self) -> str:
        """`imitation` if a teacher had any part in the training, and otherwise `reinforcement`."""
        return "imitation" if self.card.get("imitation") else "reinforcement"

    def inputs(self, parts: Mapping[str, np.ndarray]) -> Floats:
        """Return the dense layers' input: these parts of an observation in order, with the scan as its features."""
        numbers = [read_scans(self.scan_layers, part) if key == "scan" else part for key, part in parts.items()]
        return np.concatenate(numbers, axis=-1, dtype=float)

    def __call__(self, inputs: Any) -> Floats:
        """Return the action (-1 to 1) for one vector of inputs, or for each row."""
        if self.normalisation is not None:
            mean, spread, largest = self.normalisation
            inputs = np.clip((inputs - mean) / spread, -largest, largest)
        for weights, biases in self.layers[:-1]:
            inputs = ACTIVATIONS[self.activation](inputs @ weights.T + biases)
        outputs = inputs @ self.layers[-1][0].T + self.layers[-1][1]
        if self.output_limit is not None:
            outputs = np.clip(outputs, -self.output_limit, self.output_limit)
        return np.tanh(outputs) if self.squash else np.clip(outputs, -1, 1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to this file. An interrupted write leaves the file as it was."""
        about = {"format": "spingym policy", "version": FORMAT_VERSION} | {key: getattr(self, key) for key in _FIELDS}
        about["scan_layers"] = [{key: getattr(layer, key) for key in _LAYER_FIELDS} for layer in self.scan_layers]
        arrays: dict[str, Any] = {"about": json.dumps(about)}
        scan_arrays = [(layer.weights, layer.biases) for layer in self.scan_layers]
        for prefix, layers in (("", self.layers), ("scan_", scan_arrays)):
            for index, (weights, biases) in enumerate(layers):
                arrays[f"{prefix}weights_{index}"] = weights.astype(np.float32)
                arrays[f"{prefix}biases_{index}"] = biases.astype(np.float32)
        if self.normalisation is not None:
            arrays["normalisation"] = self.normalisation
        partial = Path(f"{path}.partial")
        with partial.open("wb") as file:
            np.savez_compressed(file, **arrays)
        partial.replace(path)


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy, with no pickle and no torch.

    Args:
        path: its file, or the folder of a training run.

    Returns:
        The policy, which `PolicyAgent` plays.
    """
    file = Path(path) / "policy.npz" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(f"There is no policy at {file}. {_REMEDY}")
    try:
        with zipfile.ZipFile(file) as archive:
            if "policy.pth" in archive.namelist():
                raise InputError(
                    f"{file} is a Stable-Baselines3 archive, whose pickles can run any code. If you trust it, load it "
                    "yourself and pass the model to spingym.experiments.training.rl.export_policy."
                )
            if sum(member.file_size for member in archive.infolist()) > MAX_POLICY_BYTES:
                raise InputError(f"{file} holds more than the limit for a policy, {MAX_POLICY_BYTES >> 20} MiB.")
        with np.load(file, allow_pickle=False) as arrays:
            about = json.loads(str(arrays["about"]))
            if about["version"] > FORMAT_VERSION:
                raise InputError(f"{file} has format version {about['version']}. Upgrade spingym to read it.")
            policy = _policy_in(arrays, about)
        sound = _sound(policy)
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        EOFError,
        MemoryError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{file} is no spingym policy, or is damaged ({error}). {_REMEDY}") from None
    if not sound:
        raise InputError(f"{file} is damaged: its layers do not fit together, or are not finite. {_REMEDY}")
    return policy


def _policy_in(arrays: Any, about: dict[str, Any]) -> Policy:
    def weights(prefix: str, index: int) -> tuple[Floats, Floats]:
        return arrays[f"{prefix}weights_{index}"].astype(float), arrays[f"{prefix}biases_{index}"].astype(float)

    scan_layers = (
        ScanLayer(layer["kind"], *weights("scan_", index), *(tuple(layer[key]) for key in _LAYER_FIELDS[1:]))
        for index, layer in enumerate(about.get("scan_layers", ()))
    )
    return Policy(
        layers=tuple(weights("", index) for index in range(sum(name.startswith("weights_") for name in arrays))),
        activation=about["activation"],
        squash=about["squash"],
        keys=tuple(about["keys"]),
        probes=about["probes"],
        card=dict(about["card"]),
        moved=None if about.get("moved") is None else tuple(map(operator.index, about["moved"])),
        scan_layers=tuple(scan_layers),
        normalisation=arrays["normalisation"].astype(float) if "normalisation" in arrays else None,
        output_limit=None if about.get("output_limit") is None else float(about["output_limit"]),
        trend=bool(about.get("trend")),
    )


def _sound(policy: Policy) -> bool:
    layers = policy.layers
    scales = policy.normalisation
    return (
        bool(layers)
        and policy.activation in tuple(ACTIVATIONS)
        and all(w.ndim == 2 and b.shape == w.shape[:1] and np.isfinite(w.sum() + b.sum()) for w, b in layers)
        and all(len(first[0]) == second[0].shape[1] for first, second in itertools.pairwise(layers))
        and all(map(_sound_scan_layer, policy.scan_layers))
        and (scales is None or scales.shape == (3, layers[0][0].shape[1]))
        and (scales is None or bool(np.isfinite(scales[:2]).all() and (scales[1:] > 0).all()))
    )


def _sound_scan_layer(layer: ScanLayer) -> bool:
    sizes = (*layer.window, *layer.stride, *layer.padding)
    return (
        layer.kind in KINDS
        and bool(np.isfinite(layer.weights.sum() + layer.biases.sum()))
        and len(sizes) == 6
        and all(isinstance(size, int) and 0 <= size <= _MOST_PADDING for size in sizes)
        and min(*layer.window, *layer.stride) > 0
    )


@functools.cache
def shipped_policies(trained_by: str = "imitation") -> dict[str, Policy]:
    """Return the shipped policies that were trained by `imitation` or by `reinforcement`, by their environment."""
    folder = Path(__file__).parent / SHIPPED_FOLDERS[trained_by]
    return {file.stem: load_policy(file) for file in sorted(folder.glob("*.npz"))}
