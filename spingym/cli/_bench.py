"""The `bench` command: which agent is best."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from spingym import experiments

from ._leaderboard import print_leaderboard
from ._output import JsonFlag, all_chatter_to_stderr, print_json, printable

WorkersOption = Annotated[int | None, typer.Option(metavar="N", help="1 needs no Ray. Default: one for each CPU.")]
AddressOption = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Play on this Ray cluster.")]
TimeLimitOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Real time for one episode, or 0 for any. Default: 300.")
]
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder. Default: one under runs/.")]


def bench(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE.toml]", help="A benchmark. Options override it.")
    ] = None,
    env: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An environment, or all; repeat for more. Default: DonorBalance."),
    ] = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An agent or module:Class; repeat for more. Default: the built-in ones."),
    ] = None,
    seeds: Annotated[
        str | None, typer.Option(metavar="N|START:STOP", help="One device each. Default: 20, which is 0:20.")
    ] = None,
    difficulty: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="easy, lab (the default), hard or wild.")
    ] = None,
    workers: WorkersOption = None,
    address: AddressOption = None,
    time_limit: TimeLimitOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare agents on the same devices. The same command resumes."""
    with all_chatter_to_stderr():
        result = experiments.bench(
            file,
            envs=env or None,
            agents=agent or None,
            seeds=seeds,
            difficulty=difficulty,
            workers=workers,
            address=address,
            time_limit=time_limit,
            out=out,
        )
    if as_json:
        print_json([row.as_dict() for row in result.rows])
    else:
        for name in dict.fromkeys(row.env for row in result.rows):
            print_leaderboard([row for row in result.rows if row.env == name])
    print(printable(f"Report: {result.report}"), file=sys.stderr if as_json else sys.stdout)
