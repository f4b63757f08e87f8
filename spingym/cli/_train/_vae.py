"""`spingym train vae`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from .._output import JsonFlag, chatter_to_stderr, print_json


def train(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for vae.onnx and targets.npz.")] = Path("vae"),
    scans: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Your own scans to train on. Default: simulated ones.")
    ] = None,
    targets: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A scan of good triangles, or a folder of them.")
    ] = None,
    steps: Annotated[int, typer.Option(help="Of 64 portraits each.")] = 11_000,
    pairs: Annotated[int, typer.Option(help="How many pairs to simulate, without --scans.")] = 9_000,
    seed: Annotated[int, typer.Option(help="Of the simulated devices and the first weights.")] = 10_000,
    as_json: JsonFlag = False,
) -> None:
    """Train the Factor-VAE, which scores bias triangles, on simulated scans or on your own."""
    from spingym.experiments.training import transport

    with chatter_to_stderr():
        result = transport.train_vae(out, scans, targets, steps=steps, pairs=pairs, seed=seed, progress=print)
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print(f"Trained on {result.pairs:,} pairs. Scores below {result.good_below:.3g} pass. Use weights={out}.")
