"""The `stress` command: what breaks an agent."""

import sys
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from spingym import experiments
from spingym.experiments.wording import counted, duration, percent

from ._bench import AddressOption, OutOption, TimeLimitOption, WorkersOption
from ._leaderboard import print_errors, print_table
from ._output import JsonFlag, all_chatter_to_stderr, print_json, printable

if TYPE_CHECKING:
    from spingym.experiments import StressRow

# A reason is cut to this many characters, to keep the table readable. The page has it whole.
_LONGEST_REASON = 110
_COLUMNS = (
    ("imperfection", False),
    ("size", True),
    ("success,\nof tunable", True),
    ("false\nclaims", True),
    ("lab time\n/ success", True),
    ("commonest reason for no claim", False),
)


def stress(
    env: Annotated[str, typer.Argument(metavar="ENV", help="An environment, such as ChargeState:dots=4.")],
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An agent or module:Class; may repeat. Default: staged."),
    ] = None,
    imperfection: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[@SIZE]", help="One to try, or module:Class; repeat for more. Default: all."),
    ] = None,
    seeds: Annotated[str, typer.Option(metavar="N|START:STOP", help="One chip each.")] = "0:50",
    workers: WorkersOption = None,
    address: AddressOption = None,
    time_limit: TimeLimitOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Play agents against each imperfection of real chips alone, and then on wild chips."""
    with all_chatter_to_stderr():
        result = experiments.stress(
            env,
            agents=agent or "staged",
            imperfections=imperfection or None,
            seeds=seeds,
            workers=workers,
            address=address,
            time_limit=time_limit,
            out=out,
        )
    if as_json:
        print_json([row.as_dict() for row in result.rows])
    else:
        for name in dict.fromkeys(row.agent for row in result.rows):
            _print_agent(env, [row for row in result.rows if row.agent == name])
    print(printable(f"Report: {result.report}"), file=sys.stderr if as_json else sys.stdout)


def _print_agent(env: str, rows: Sequence["StressRow"]) -> None:
    cells = [
        (
            row.imperfection,
            "" if row.size is None else f"{row.size:g}",
            percent(row.success_rate_where_tunable),
            percent(row.false_claim_rate),
            duration(row.lab_seconds_per_success),
            textwrap.shorten(row.commonest_reason or "", _LONGEST_REASON, placeholder=" ..."),
        )
        for row in rows
    ]
    print_table(f"{rows[0].agent} on {env} (simulated, {counted(rows[0].planned, 'seed')})", _COLUMNS, cells)
    print_errors(rows)
    print()
