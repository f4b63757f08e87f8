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
    vae: Annotated[str, typer.Option(help="supervised, or published: the paper's, with no label.")] = "supervised",
    steps: Annotated[int | None, typer.Option(help="Of 64 portraits each. Default: as the shipped one.")] = None,
    pairs: Annotated[int | None, typer.Option(help="How many pairs to simulate, without --scans.")] = None,
    seed: Annotated[int, typer.Option(help="Of the simulated devices and the first weights.")] = 10_000,
    as_json: JsonFlag = False,
) -> None:
    """Train the Factor-VAE, which scores bias triangles, on simulated scans or on your own."""
    from spingym.experiments.training import transport

    with chatter_to_stderr():
        result = transport.train_vae(out, scans, targets, vae=vae, steps=steps, pairs=pairs, seed=seed, progress=print)
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print(f"Trained on {result.pairs:,} pairs. Scores below {result.good_below:.3g} pass. Use weights={out}.")
