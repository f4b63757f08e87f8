"""The `analyse` command: what is in a scan that was already taken."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from spingym import analysis, scans
from spingym.errors import InputError

from ._output import JsonFlag, chatter_to_stderr, print_json


def analyse(
    kind: Annotated[
        str, typer.Argument(metavar="KIND", help="What to find, such as pinchoff, peaks, telegraph or donor.")
    ],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The measurement, as its lab saved it.")],
    run: Annotated[str | None, typer.Option(metavar="ID", help="Id or GUID of a run. Default: the latest.")] = None,
    signal: Annotated[str | None, typer.Option(metavar="NAME", help="The signal, if the file holds several.")] = None,
    list_runs: Annotated[bool, typer.Option("--list-runs", help="List the file's runs and analyse nothing.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .pdf or .svg.")] = None,
    targets: Annotated[Path | None, typer.Option(metavar="PATH", help="triangles: your own good scans.")] = None,
    current: Annotated[float | None, typer.Option(metavar="A", help="triangles: that of a good pair.")] = None,
    weights: Annotated[Path | None, typer.Option(metavar="PATH", help="What `spingym train` wrote.")] = None,
    vae: Annotated[
        str | None, typer.Option(metavar="NAME", help="triangles: supervised (default), or published, the paper's.")
    ] = None,
    window: Annotated[str | None, typer.Option(metavar="START:STOP", help="readout: a row's read stage.")] = None,
    method: Annotated[str | None, typer.Option(help="readout: robust (default), bayes, network or threshold.")] = None,
    polarity: Annotated[int | None, typer.Option(help="readout: 1 if blips rise, -1 if they fall.")] = None,
    lever_arm: Annotated[
        float | None, typer.Option(metavar="EV/V", help="transition, polarisation: of the swept axis.")
    ] = None,
    temperature: Annotated[float | None, typer.Option(metavar="K", help="polarisation: of the electrons.")] = None,
    exponent: Annotated[float | None, typer.Option(help="ramsey, decay: hold the decay's exponent.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the features in a measured scan."""
    if list_runs:
        _list_runs(files, as_json)
        return
    options: dict[str, object] = {"targets": targets, "current": current, "weights": weights, "vae": vae}
    options |= {"window": window, "method": method, "polarity": polarity}
    options |= {"lever_arm": lever_arm, "temperature": temperature, "exponent": exponent}
    with chatter_to_stderr():
        found = analysis.analyse(kind, *files, run=run, signal=signal, plot=plot, **options)
    if as_json:
        print_json(found.as_dict())
    else:
        print(found)


def _list_runs(files: list[Path], as_json: bool) -> None:
    if len(files) != 1:
        raise InputError(f"--list-runs takes one file, but got {len(files)}.")
    with chatter_to_stderr():
        runs = scans.list_runs(files[0])
    if as_json:
        print_json([dataclasses.asdict(run) for run in runs])
        return
    for run in runs:
        about = " / ".join(filter(None, (run.experiment, run.sample, run.name)))
        print(f"{run.id:>4}  {run.guid}  {run.started}  {about}: {', '.join(run.signals)}")
