"""`spingym train coulomb-peaks`, `regime`, `switch` and `blockade`."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from .._output import JsonFlag, chatter_to_stderr, print_json

_CLASSIFIERS = {
    "coulomb-peaks": "Train the random forest that finds Coulomb peaks in a plunger line.",
    "regime": "Train the network that tells a double dot from other regimes.",
    "switch": "Train the network that finds charge switches in a pair of bias triangles.",
    "blockade": "Train the network that finds Pauli blockade in scans at two fields.",
}


def add_commands(app: typer.Typer) -> None:
    """Add one command for each classifier."""
    for kind, summary in _CLASSIFIERS.items():
        app.command(kind, help=summary)(_command(kind))


def _command(kind: str) -> Callable[..., None]:
    def train(
        out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the .onnx file.")] = Path("classifiers"),
        examples: Annotated[int | None, typer.Option(help="Scans to simulate. Default: as shipped.")] = None,
        epochs: Annotated[float | None, typer.Option(help="A network's passes over them. Default: as shipped.")] = None,
        seed: Annotated[int, typer.Option(help="Of the first simulated device and the first weights.")] = 10_000,
        as_json: JsonFlag = False,
    ) -> None:
        from spingym.experiments.training.qubit import train_classifier

        with chatter_to_stderr():
            result = train_classifier(kind, out, examples=examples, epochs=epochs, seed=seed, progress=print)
        if as_json:
            print_json(dataclasses.asdict(result))
        else:
            print(f"Wrote {result.weights}. On other simulated devices its balanced accuracy is {result.accuracy:.1%}.")

    return train
