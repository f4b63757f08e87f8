"""Train TRACS from scratch, or fine-tune it on a user's labelled scans."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spingym.errors import InputError
from spingym.learned.dots.tracs import SHIPPED

from .._prerequisites import folder_for, require_extra
from ._labels import read_labels
from ._presets import preset_named

# So many steps take about a minute, which is all that an interruption then loses.
_CHECKPOINT_EVERY = 250
# Fine-tuning takes a few small steps, so that the network keeps what the simulated diagrams taught it.
_TUNING_STEPS = 300
# Those steps have this share of the usual learning rate.
_TUNING_RATE = 0.15
_WEIGHTS = "tracs.onnx"
_CHECKPOINT = "tracs.npz"


@dataclass(frozen=True)
class TrainedTracs:
    """A finished training.

    Attributes:
        weights: the path of the ONNX file, which `weights=` takes.
        checkpoint: the path of the file from which training can go on.
        preset: the name of the network's sizes.
        parameters: how many the network has.
        device: what torch trained on, such as `cpu`.
        steps: how many were taken.
        seconds: how long (s) they took.
        loss: the mean at the last checkpoint.
    """

    weights: str
    checkpoint: str
    preset: str
    parameters: int
    device: str
    steps: int
    seconds: float
    loss: float


def train_tracs(
    out: str | os.PathLike[str],
    preset: str = "compact",
    *,
    steps: int | None = None,
    batch: int | None = None,
    seed: int = 10_000,
    labels: str | os.PathLike[str] | None = None,
    start: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[int, int, float], None] | None = None,
) -> TrainedTracs:
    """Train on simulated diagrams, on a GPU if there is one, and write `tracs.onnx` and `tracs.npz` to `out`.

    Args:
        out: a folder.
        preset: `compact`, which is shipped, or `paper`, with the published sizes.
        steps, batch: in place of the preset's.
        seed: of the first weights and the diagrams.
        labels: a JSON file of labelled scans to fine-tune on.
        start: the checkpoint to begin from. Fine-tuning begins from the shipped one by default.
        resume: go on from the checkpoint in `out`.
        progress: is given the step, the number of steps and the mean loss at each checkpoint.

    Returns:
        The files that were written, and how long it took.
    """
    settings = preset_named(preset)
    steps = (_TUNING_STEPS if labels else settings.steps) if steps is None else steps
    batch = settings.batch if batch is None else batch
    if steps < 1 or not 1 <= batch <= 1024 or seed < 0:
        raise InputError(
            f"Give steps from 1, a batch from 1 to 1024 and a seed from 0, not {steps}, {batch} and {seed}."
        )
    require_extra("torch", "onnx")
    new_files = () if resume else (_WEIGHTS, _CHECKPOINT)
    folder = folder_for(out, *new_files, remedy="Choose another folder, or go on with --resume.")
    weights = folder / _WEIGHTS
    checkpoint = folder / _CHECKPOINT
    labelled = read_labels(labels) if labels else []

    from ._exporting import export_tracs
    from ._fitting import batches, build, fit, load_checkpoint, save_checkpoint

    network = build(settings, seed)
    first = 0
    if resume:
        if (first := load_checkpoint(network, checkpoint)) >= steps:
            raise InputError(f"{checkpoint} has had {first} steps already. Give more with --steps.")
    elif start or labelled:
        load_checkpoint(network, Path(start or SHIPPED.with_suffix(".npz")))
    folder.mkdir(parents=True, exist_ok=True)
    save_checkpoint(network, checkpoint, first)

    data = batches(np.random.default_rng([seed, first]), batch, labelled)
    rate = settings.learning_rate * (_TUNING_RATE if labelled else 1.0)
    began = time.perf_counter()
    recent = []
    loss = 0.0
    for step, terms in enumerate(fit(network, data, steps, rate, first), first + 1):
        recent.append(sum(terms.values()))
        if step % _CHECKPOINT_EVERY == 0 or step == steps:
            loss = float(np.mean(recent))
            recent = []
            save_checkpoint(network, checkpoint, step)
            if progress:
                progress(step, steps, loss)
    export_tracs(network, weights)
    parameters = list(network.parameters())
    count = sum(p.numel() for p in parameters)
    device = parameters[0].device.type
    return TrainedTracs(str(weights), str(checkpoint), preset, count, device, steps, time.perf_counter() - began, loss)
