"""The `tune` command: one agent on one device, recorded in a folder."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from spingym.errors import SpingymError
from spingym.experiments import runs

from ._output import JsonFlag, chatter_to_stderr, print_json


def tune(
    env: Annotated[str, typer.Argument(metavar="ENV", help="The environment, such as DonorTuneUp, or module:Class.")],
    agent: Annotated[str, typer.Option(metavar="A", help="NAME, NAME:key=value or package.module:Class.")] = "staged",
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the simulator and the agent. Default: 0.")] = None,
    difficulty: Annotated[str | None, typer.Option(metavar="D", help="easy, lab (default), hard or wild.")] = None,
    device: Annotated[Path | None, typer.Option(metavar="FILE", help="A device file. Default: a simulator.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: new, in runs/.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    start: Annotated[
        str | None, typer.Option(metavar="present|ground|RUN_DIR", help="The voltages to start from.")
    ] = None,
    from_stage: Annotated[str | None, typer.Option(metavar="NAME", help="Enter a tune-up at this stage.")] = None,
    max_lab_time: Annotated[float | None, typer.Option(metavar="SECONDS", help="Limit the whole run.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Tune one device, simulated or real."""
    try:
        with chatter_to_stderr():
            result = runs.tune(
                env,
                agent,
                device=device,
                seed=seed,
                difficulty=difficulty,
                out=out,
                resume=resume,
                start=start,
                from_stage=from_stage,
                max_lab_time=max_lab_time,
                progress=lambda line: print(line, file=sys.stderr, flush=True),
            )
    except KeyboardInterrupt:
        raise SpingymError("Stopped by Ctrl-C.") from None
    if as_json:
        print_json(result.as_dict())
    else:
        print(result)
