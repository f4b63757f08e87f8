"""`spingym train readout`."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import typer

from .._output import JsonFlag, chatter_to_stderr, print_json


def train(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for readout.onnx.")] = Path("readout"),
    noise: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Blip-free traces or their spectrum, to add blips to.")
    ] = None,
    shots: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Unlabelled shots. Beside --noise, they describe the blips.")
    ] = None,
    window: Annotated[str | None, typer.Option(metavar="START:STOP", help="The read stage within each row.")] = None,
    signal: Annotated[str | None, typer.Option(metavar="NAME", help="The signal, if a file holds several.")] = None,
    step: Annotated[float | None, typer.Option(help="A blip's height, in the unit of the noise.")] = None,
    tunnel_out_rate: Annotated[float | None, typer.Option(help="Per unit of the noise's time axis.")] = None,
    tunnel_in_rate: Annotated[float | None, typer.Option(help="Per unit of the noise's time axis.")] = None,
    samples: Annotated[int | None, typer.Option(help="In a read stage. Default: those of a row, or 495.")] = None,
    size: Annotated[str, typer.Option(help="compact, which is shipped, or paper.")] = "compact",
    count: Annotated[int | None, typer.Option(help="The shots to teach, in place of the mode's own number.")] = None,
    seed: Annotated[int, typer.Option(help="Of the first weights and the shots.")] = 10_000,
    as_json: JsonFlag = False,
) -> None:
    """Train the spin readout network: on white noise, on your shots, or on synthetic blips in your noise."""
    from spingym.experiments.training.readout import train_readout

    with chatter_to_stderr():
        result = train_readout(
            out,
            noise=noise,
            shots=shots,
            window=window,
            signal=signal,
            step=step,
            tunnel_out_rate=tunnel_out_rate,
            tunnel_in_rate=tunnel_in_rate,
            samples=samples,
            size=size,
            count=count,
            seed=seed,
            progress=lambda line: print(line, file=sys.stderr),
        )
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print(
            f"Wrote {result.weights} after {result.shots:,} shots. On material that it was not taught, its error is "
            f"{result.error:.2%}, and the shipped network's {result.shipped_error:.2%}."
        )
