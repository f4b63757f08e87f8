"""A policy as plain arrays, which runs without torch and is stored without pickle."""

import functools
import itertools
import json
import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from spingym.errors import InputError
from spingym.scans import Floats

FORMAT_VERSION = 1
MAX_POLICY_BYTES = 1 << 28
ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {"tanh": np.tanh, "relu": functools.partial(np.maximum, 0)}
_FIELDS = ("activation", "squash", "keys", "probes", "card")
_REMEDY = "Give the policy.npz that `spingym train rl` or `export_policy` wrote."


@dataclass(frozen=True, eq=False)
class Policy:
    """A multilayer perceptron from an observation to an action.

    Attributes:
        layers: the weights (outputs, inputs) and the biases of each.
        activation: between layers: `tanh` or `relu`.
        squash: whether the output passes a tanh, as in SAC. Otherwise it is clipped.
        keys: the parts of the observation that it reads, in order.
        probes: the length of its memory, or None if it reads the observation as it is and gives points.
        card: how it was trained, and what it scored.
    """

    layers: tuple[tuple[Floats, Floats], ...]
    activation: str
    squash: bool
    keys: tuple[str, ...]
    probes: int | None
    card: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, inputs: Any) -> Floats:
        """Return the action for one vector, or for each row."""
        for weights, biases in self.layers[:-1]:
            inputs = ACTIVATIONS[self.activation](inputs @ weights.T + biases)
        outputs = inputs @ self.layers[-1][0].T + self.layers[-1][1]
        return np.tanh(outputs) if self.squash else np.clip(outputs, -1, 1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy. An interrupted write leaves the file as it was."""
        about = {"format": "spingym policy", "version": FORMAT_VERSION} | {key: getattr(self, key) for key in _FIELDS}
        arrays: dict[str, Any] = {"about": json.dumps(about)}
        for index, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{index}": weights.astype(np.float32), f"biases_{index}": biases.astype(np.float32)}
        partial = Path(f"{path}.partial")
        with partial.open("wb") as file:
            np.savez_compressed(file, **arrays)
        partial.replace(path)


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy from its file, or from the folder of a training run."""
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
            count = sum(name.startswith("weights_") for name in arrays)
            layers = tuple(
                (arrays[f"weights_{i}"].astype(float), arrays[f"biases_{i}"].astype(float)) for i in range(count)
            )
        policy = Policy(
            layers, about["activation"], about["squash"], tuple(about["keys"]), about["probes"], about["card"]
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is no spingym policy, or is damaged ({error}). {_REMEDY}") from None
    if not _sound(policy):
        raise InputError(f"{file} is damaged: its layers do not fit together, or are not finite. {_REMEDY}")
    return policy


def _sound(policy: Policy) -> bool:
    layers = policy.layers
    return (
        bool(layers)
        and policy.activation in tuple(ACTIVATIONS)
        and all(w.ndim == 2 and b.shape == w.shape[:1] and np.isfinite(w.sum() + b.sum()) for w, b in layers)
        and all(len(first[0]) == second[0].shape[1] for first, second in itertools.pairwise(layers))
    )


@functools.cache
def shipped_policies() -> dict[str, Policy]:
    """Return the policy of each search environment, by its name."""
    return {file.stem: load_policy(file) for file in sorted(Path(__file__).parent.glob("*.npz"))}
