"""`spingym train tracs`."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import typer

from .._output import JsonFlag, chatter_to_stderr, print_json


def train(
    out: Annotated[Path, typer.Option(help="The folder for tracs.onnx and its checkpoint.")] = Path("tracs"),
    preset: Annotated[str, typer.Option(help="compact, which is shipped, or paper.")] = "compact",
    steps: Annotated[int | None, typer.Option(help="In place of the preset's.")] = None,
    batch: Annotated[int | None, typer.Option(help="Diagrams in a step, in place of the preset's.")] = None,
    seed: Annotated[int, typer.Option(help="Of the first weights and the diagrams.")] = 10_000,
    labels: Annotated[Path | None, typer.Option(help="A JSON file of labelled scans to fine-tune on.")] = None,
    start: Annotated[Path | None, typer.Option(help="A checkpoint (tracs.npz) to begin from.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the folder.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Train TRACS, which reads charge stability diagrams, or fine-tune it on your own."""
    from spingym.experiments.training.dots import train_tracs

    def report(step: int, total: int, loss: float) -> None:
        print(f"step {step} of {total}: loss {loss:.3f}", file=sys.stderr)

    with chatter_to_stderr():
        result = train_tracs(
            out, preset, steps=steps, batch=batch, seed=seed, labels=labels, start=start, resume=resume, progress=report
        )
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print(f"Wrote {result.weights} after {result.steps} steps on the {result.device}; loss {result.loss:.3f}.")
