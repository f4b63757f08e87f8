"""Train one classifier on simulated scans, write it, and try it on devices that it has not seen."""

import itertools
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spingym.errors import InputError, UnknownNameError
from spingym.learned.qubit import Classifiers
from spingym.learned.qubit.classifiers import BLOCKADE, COULOMB_PEAKS, KINDS, REGIME, SWITCH, VERSION, weights_name

from .._export import export_network
from .._prerequisites import folder_for, require_extra
from . import _scenes
from ._examples import EXAMPLES
from ._forest import export_forest, fit_forest

# The examples and the epochs of each shipped classifier.
_EFFORT = {COULOMB_PEAKS: (15_000, 1), REGIME: (30_000, 6), SWITCH: (50_000, 3), BLOCKADE: (28_000, 7)}
# Fewer would not fill two batches.
_FEWEST_EXAMPLES = 100
# All examples are held in memory.
_MOST_EXAMPLES = 1_000_000
# Seeds below this are kept for tests of the result.
_FIRST_SEED = 10_000
# The reported accuracy is over so many unseen devices.
_TEST_DEVICES = 20
_TRIALS: dict[str, tuple[Callable[..., Iterable[tuple[Any, ...]]], Callable[..., float]]] = {
    COULOMB_PEAKS: (_scenes.plunger_lines, Classifiers.coulomb_peaks),
    REGIME: (_scenes.regime_maps, Classifiers.double_dot),
    SWITCH: (_scenes.switch_crops, Classifiers.switch),
    BLOCKADE: (_scenes.blockade_pairs, Classifiers.blockade),
}


@dataclass(frozen=True)
class TrainedClassifier:
    """What a training run made.

    Attributes:
        weights: the file that was written.
        examples: how many it learnt from.
        accuracy: the balanced accuracy on the recipe's scans of other simulated nanowires, at `lab`.
    """

    weights: str
    examples: int
    accuracy: float


def train_classifier(
    kind: str,
    out: str | os.PathLike[str],
    *,
    examples: int | None = None,
    epochs: float | None = None,
    seed: int = _FIRST_SEED,
    progress: Callable[[str], None] = lambda line: None,
) -> TrainedClassifier:
    """Train `coulomb-peaks`, `regime`, `switch` or `blockade`. The defaults give the shipped classifier.

    Args:
        kind: the classifier.
        out: the folder for its file, which `Classifiers` and `weights=` accept. It must not hold that file yet.
        examples: how many scans to simulate.
        epochs: how often a network sees each of them.
        seed: of the first device. Each further one takes the next.
        progress: is given a line of text now and then.

    Returns:
        The file that was written, and the classifier's accuracy on simulated devices that it has not seen.
    """
    if kind not in KINDS:
        raise UnknownNameError.among("classifier", kind, KINDS)
    examples = _EFFORT[kind][0] if examples is None else examples
    epochs = _EFFORT[kind][1] if epochs is None else epochs
    _check(examples, epochs, seed)
    path = folder_for(out, weights_name(kind)) / weights_name(kind)
    progress(f"Simulating {examples:,} examples.")
    drawn = (example for device in itertools.count(seed) for example in EXAMPLES[kind](np.random.default_rng(device)))
    if kind == COULOMB_PEAKS:
        features, labels = map(np.array, zip(*itertools.islice(drawn, examples), strict=True))
        export_forest(fit_forest(features, labels, seed), path)
    else:
        _train_network(kind, _grouped(itertools.islice(drawn, examples)), epochs, seed, path, progress)
    accuracy = float(np.mean(hit_rates(kind, Classifiers(path.parent), range(_TEST_DEVICES))))
    return TrainedClassifier(str(path), examples, accuracy)


def _check(examples: int, epochs: float, seed: int) -> None:
    if not _FEWEST_EXAMPLES <= examples <= _MOST_EXAMPLES:
        raise InputError(f"{examples:,} examples were asked for. Give {_FEWEST_EXAMPLES} to {_MOST_EXAMPLES:,}.")
    if not 0 < epochs < math.inf:
        raise InputError(f"The number of epochs is {epochs}, but must be above zero and finite.")
    if seed < _FIRST_SEED:
        raise InputError(f"The seed is {seed}, but those below {_FIRST_SEED:,} are kept for tests. Give a larger one.")
    require_extra("torch", "onnx")


def _grouped(examples: Iterable[tuple[Any, bool]]) -> list[Any]:
    from ._networks import BYTE_SCALE

    by_shape = defaultdict(list)
    for image, label in examples:
        by_shape[image.shape].append(((BYTE_SCALE * image.clip(-1, 1)).round().astype(np.int8), label))
    return [tuple(map(np.array, zip(*group, strict=True))) for group in by_shape.values()]


def _train_network(
    kind: str, groups: list[Any], epochs: float, seed: int, path: Path, progress: Callable[[str], None]
) -> None:
    import torch

    from ._networks import fit_network

    network = fit_network(kind, groups, epochs, np.random.default_rng(seed), progress)
    example = torch.zeros((2, *groups[0][0].shape[1:]))
    export_network(network, example, path, kind=kind, version=VERSION, outputs=["logit"], free_axes=(0, 2, 3))


def hit_rates(kind: str, classifiers: Classifiers, seeds: Iterable[int]) -> tuple[float, float]:
    """Return the shares of positive and of negative scans that are told right, as the recipe takes them at `lab`."""
    scans, classify = _TRIALS[kind]
    trials = [trial for seed in seeds for trial in scans(np.random.default_rng(seed), varied=False)]
    said = np.array([classify(classifiers, *trial[:-1]) > 0.5 for trial in trials])
    truth = np.array([trial[-1] for trial in trials])
    return float(said[truth].mean()), float(1 - said[~truth].mean())
