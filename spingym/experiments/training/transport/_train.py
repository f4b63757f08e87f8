"""Train the VAE on simulated or measured bias triangles, and place its targets."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.analysis.transport.portrait import augmented, portrait
from spingym.analysis.transport.scorer import TARGET_COPIES, ScanSources, pairs_in
from spingym.analysis.transport.window import augmented_windows, raw_window
from spingym.errors import InputError
from spingym.learned.transport.encoder import KIND, PIXELS, VERSION, WEIGHTS_NAME, Embedding, Encoder, check_vae
from spingym.learned.transport.targets import TARGETS_NAME, Targets, nearest_mean

from .._export import export_network
from .._prerequisites import folder_for, require_extra
from ._examples import TrainingPair, simulated_examples, simulated_targets, simulated_windows

# The paper's training set after augmentation. A few scans are augmented up to this many.
_FEWEST_PORTRAITS = 8732
# The paper made about this many copies of each scan.
_COPIES = 4
# Fewer pairs than this cannot fill a latent space.
_FEWEST_PAIRS = 10
# More would take over 3 GB of portraits.
_MOST_PAIRS = 200_000
# Your own targets set the pass mark themselves if there are this many.
_ENOUGH_TARGETS = 10
# The map of latent space shows this many training pairs.
_LANDMARKS = 1500
# And this many targets.
_TARGET_LANDMARKS = 150


@dataclass(frozen=True)
class _Training:
    """How one of the shipped VAEs is trained.

    Attributes:
        steps, pairs, targets: how many there are by default.
        simulate: draws the pairs.
        passing: the pass mark starts from the score that this share of the targets get against the others.
        leeway: the factor on that score, which leaves room for a device unlike the targets'.
    """

    steps: int
    pairs: int
    targets: int
    simulate: Callable[[int, Generator], list[TrainingPair]]
    passing: float
    leeway: float


# These made the two networks that ship.
_TRAININGS = {
    "supervised": _Training(
        steps=11_000, pairs=9_000, targets=150, simulate=simulated_examples, passing=0.9, leeway=2.0
    ),
    # The paper's numbers of scans and of targets. It has no pass mark, and its 30 targets lie as far from each other
    # as from poor pairs. So only a score as low as the best targets' ends a search before its last step.
    "published": _Training(steps=6_000, pairs=2_253, targets=30, simulate=simulated_windows, passing=0.1, leeway=1.0),
}


@dataclass(frozen=True)
class TrainedVae:
    """What training wrote.

    Attributes:
        folder: give it as `weights`.
        pairs: how many pairs were trained on, before augmentation.
        targets: how many targets there are, after augmentation.
        good_below: the score under which a pair passes as good.
        losses: the terms of the loss before weighting, over the last tenth of the steps.
    """

    folder: str
    pairs: int
    targets: int
    good_below: float
    losses: dict[str, float]


def train_vae(
    out: str | os.PathLike[str],
    scans: ScanSources | None = None,
    targets: ScanSources | None = None,
    *,
    vae: str = "supervised",
    steps: int | None = None,
    pairs: int | None = None,
    seed: int = 10_000,
    progress: Callable[[str], None] = lambda message: None,
) -> TrainedVae:
    """Train the Factor-VAE, and write `vae.onnx` and `targets.npz`. The defaults made the shipped ones.

    Args:
        out: a folder that holds neither file yet.
        scans: your own scans of bias triangles, good and bad, in place of simulated ones. Training on them is
            unsupervised. A file, a folder of files, or a list of files or Scans.
        targets: your own scans of good triangles, in place of simulated targets.
        vae: `supervised` ties four latent dimensions to what the simulator knows of each pair. `published` is the
            paper's: it sees no label, and takes the raw window.
        steps: of 64 portraits each. By default 11,000, or 6,000 for `published`.
        pairs: how many to simulate, without `scans`. By default 9,000, or the paper's 2,253 for `published`.
        seed: of the simulated devices, the augmentation and the first weights.
        progress: is told how far training is.

    Returns:
        The folder, the pass mark and the final losses.
    """
    check_vae(vae)
    training = _TRAININGS[vae]
    raw = vae == "published"
    steps = training.steps if steps is None else steps
    pairs = training.pairs if pairs is None else pairs
    if steps < 10 or seed < 0 or not _FEWEST_PAIRS <= pairs <= _MOST_PAIRS:
        raise InputError(
            f"steps must be at least 10, pairs from {_FEWEST_PAIRS} to {_MOST_PAIRS:,} and seed at least 0, "
            f"not {steps}, {pairs} and {seed}."
        )
    require_extra("torch", "onnx")
    own_targets, current = _measured(targets, None) if targets is not None else ([], None)
    examples = _measured(scans, current)[0] if scans is not None else []
    if scans is not None and len(examples) < _FEWEST_PAIRS:
        raise InputError(f"The scans hold {len(examples)} pairs of triangles. Give at least {_FEWEST_PAIRS}.")
    folder = folder_for(out, WEIGHTS_NAME, TARGETS_NAME)
    rng = np.random.default_rng(seed)
    if not examples:
        progress(f"simulating {pairs:,} pairs")
        examples = training.simulate(pairs, rng)

    import torch

    from ._factor_vae import fit

    copies = max(_COPIES, 2 * (_FEWEST_PORTRAITS // len(examples) // 2))
    blurred = np.flatnonzero(np.repeat([each.twin for each in examples], copies))
    twins = np.column_stack((blurred - copies, blurred))
    portraits = _augmented(examples, copies, rng, raw)
    network, losses = fit(portraits, _anchors(examples, copies), twins, steps, rng, progress)
    export_network(
        network,
        torch.zeros(1, 1, PIXELS, PIXELS),
        folder / WEIGHTS_NAME,
        kind=KIND,
        version=VERSION,
        outputs=("mean", "log_variance"),
        metadata={"anchored": "yes" if scans is None and not raw else "no", "input": "window" if raw else "portrait"},
    )
    progress("placing the targets")
    encoder = Encoder(folder)
    placed = _place_targets(encoder, examples, own_targets, training, rng)
    placed.save(encoder)
    return TrainedVae(str(folder), len(examples), len(placed.embedding), placed.good_below, losses)


def _place_targets(
    encoder: Encoder, examples: Sequence[TrainingPair], own: Sequence[TrainingPair], training: _Training, rng: Generator
) -> Targets:
    """Return your own targets or else simulated ones, with the pass mark and the map of latent space."""
    from sklearn.manifold import TSNE

    judging = own if len(own) >= _ENOUGH_TARGETS else simulated_targets(training.targets, rng)
    embedding = encoder.embed(_augmented(judging, TARGET_COPIES, rng, encoder.raw_window))
    # Each target is scored against the others alone.
    distances = _embed(encoder, judging).distances(embedding)
    distances[np.eye(len(judging), dtype=bool).repeat(TARGET_COPIES, axis=1)] = np.inf
    good_below = training.leeway * float(np.quantile(nearest_mean(distances), training.passing))
    if own and own is not judging:
        embedding = encoder.embed(_augmented(own, TARGET_COPIES, rng, encoder.raw_window))
    landmarks = _embed(encoder, [*examples[:_LANDMARKS], *(own or judging)[:_TARGET_LANDMARKS]]).means
    projection = TSNE(perplexity=min(30, len(landmarks) / 3), random_state=0).fit_transform(landmarks)
    return Targets(embedding, good_below, landmarks, projection, own[0].current if own else None)


def _measured(sources: ScanSources, current: float | None) -> tuple[list[TrainingPair], float]:
    """Return the pairs in some scans, and the current that they are relative to: by default, their median."""
    pairs = pairs_in(sources)
    current = current or float(np.median([frame.current for _, frame in pairs]))
    return [TrainingPair(*pair, current) for pair in pairs], current


def _embed(encoder: Encoder, examples: Sequence[TrainingPair]) -> Embedding:
    view = raw_window if encoder.raw_window else portrait
    return encoder.embed(np.array([view(each.picture, each.frame, each.current) for each in examples]))


def _augmented(examples: Sequence[TrainingPair], copies: int, rng: Generator, raw: bool) -> NDArray[np.float32]:
    augment = augmented_windows if raw else augmented
    portraits = np.empty((len(examples), copies, PIXELS, PIXELS), np.float32)
    for own, each in zip(portraits, examples, strict=True):
        own[:] = augment(each.picture, each.frame, each.current, copies, rng)
    return portraits.reshape(-1, PIXELS, PIXELS)


def _anchors(examples: Sequence[TrainingPair], copies: int) -> NDArray[np.float32]:
    anchors = np.array([each.anchors for each in examples], np.float32).repeat(copies, axis=0)
    # Every second copy is mirrored, which exchanges the left barrier and the right.
    anchors[1::2, :3] = anchors[1::2, 2::-1].copy()
    return anchors
