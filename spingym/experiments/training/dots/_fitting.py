"""The training loop of TRACS, and its checkpoints, which hold arrays and no pickle."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import torch
from numpy.random import Generator

from spingym.errors import InputError

from .._prerequisites import cpu_has_bfloat16
from ._diagrams import draw_example
from ._example import Example
from ._losses import losses
from ._network import Tracs
from ._presets import Preset

CHECKPOINT_VERSION = 1
# The learning rate rises over this many steps, so that the first gradients do no harm.
_WARM_UP = 100
# The learning rate falls to zero over this last share of the steps.
_COOLING = 0.45
# Drawing a diagram costs as much as learning from it, so each is used about this often, turned and negated at random.
_REUSE = 3
# Batches are drawn from the latest so many diagrams.
_POOL = 1500


def build(preset: Preset, seed: int) -> Tracs:
    """Return a new network on the fastest device at hand, in bfloat16 where that is native."""
    torch.manual_seed(seed)
    if torch.cuda.is_available():
        network = Tracs(preset, torch.cuda.is_bf16_supported(including_emulation=False)).cuda()
    else:
        network = Tracs(preset, cpu_has_bfloat16())
    return network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]


def batches(rng: Generator, size: int, labelled: Sequence[Example] = ()) -> Iterator[list[Example]]:
    """Yield batches of simulated diagrams for ever. A user's `labelled` ones make up a quarter of each."""
    pool = [draw_example(rng) for _ in range(size)]
    own = max(size // 4, 1) if labelled else 0
    while True:
        pool = pool[-_POOL:] + [draw_example(rng) for _ in range(max(size // _REUSE, 1))]
        chosen = [pool[i] for i in rng.choice(len(pool), size - own, replace=False)]
        chosen += [labelled[rng.integers(len(labelled))] for _ in range(own)]
        yield [example.varied(rng) for example in chosen]


def fit(
    network: Tracs, data: Iterator[list[Example]], steps: int, learning_rate: float, first: int = 0
) -> Iterator[dict[str, float]]:
    """Train with AdamW from step `first` on, and yield each step's losses."""
    parameters = list(network.train().parameters())
    device = parameters[0].device
    groups = [
        {"params": [p for p in parameters if p.ndim > 1], "weight_decay": network.preset.weight_decay},
        {"params": [p for p in parameters if p.ndim <= 1], "weight_decay": 0.0},
    ]
    optimiser = torch.optim.AdamW(groups, betas=(0.9, 0.98), fused=True)
    for step, examples in zip(range(first, steps), data, strict=False):
        warmth = (step - first + 1) / min(_WARM_UP, steps / 10)
        for group in optimiser.param_groups:
            group["lr"] = learning_rate * min(1.0, warmth, (1 - step / steps) / _COOLING)
        images = torch.from_numpy(np.stack([example.image.transpose(1, 2, 0) for example in examples]))
        terms = losses(network(images.to(device).permute(0, 3, 1, 2)), examples, network.preset)
        optimiser.zero_grad()
        torch.stack(list(terms.values())).sum().backward()
        torch.nn.utils.clip_grad_norm_(parameters, 2.0, foreach=True)
        optimiser.step()
        yield {name: term.item() for name, term in terms.items()}


def save_checkpoint(network: Tracs, path: Path, step: int) -> None:
    """Write the network's weights so that an interruption leaves the checkpoint before."""
    arrays = {name: value.cpu().numpy() for name, value in network.state_dict().items()}
    unfinished = path.with_suffix(".part.npz")
    np.savez_compressed(unfinished, version=CHECKPOINT_VERSION, step=step, **arrays)
    unfinished.replace(path)


def load_checkpoint(network: Tracs, path: Path) -> int:
    """Give the network a checkpoint's weights, and return the number of steps behind them."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            if (version := int(stored["version"])) <= CHECKPOINT_VERSION:
                network.load_state_dict({name: torch.from_numpy(stored[name]) for name in network.state_dict()})
                return int(stored["step"])
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, EOFError, BadZipFile) as error:
        raise InputError(
            f"{path} is no checkpoint of this preset. Give the tracs.npz that `spingym train tracs` wrote for it."
        ) from error
    raise InputError(f"{path} has format version {version}. Upgrade spingym to read it.")
