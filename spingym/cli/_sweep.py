"""The `sweep` command: which settings are best."""

import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spingym import experiments
from spingym.errors import SpingymError
from spingym.experiments.wording import one_line, percent

from ._bench import AddressOption, OutOption, WorkersOption
from ._leaderboard import print_leaderboard
from ._output import JsonFlag, all_chatter_to_stderr, print_json, printable

if TYPE_CHECKING:
    from spingym.experiments import SweepResult


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The agent or trainer, and the settings to vary.")],
    workers: WorkersOption = None,
    address: AddressOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best settings of an agent, a recipe or a training run. The same command resumes."""
    with all_chatter_to_stderr():
        result = experiments.sweep(file, workers=workers, address=address, out=out)
    if as_json:
        print_json(dataclasses.asdict(result) | {"folder": str(result.folder), "report": str(result.report)})
    else:
        _print_result(result)
    print(printable(f"Report: {result.report}"), file=sys.stderr if as_json else sys.stdout)
    if all(trial["state"] == "failed" for trial in result.trials):
        raise SpingymError(one_line(result.headline))


def _print_result(result: "SweepResult") -> None:
    if result.test is None:
        print(printable(f"No winner. {result.headline}"))
        return
    print("On seeds that the search never saw:")
    # The footnote for a tie speaks of the row above, so the rows go by their ranks.
    rows = {row.agent: row for row in (result.test, result.baseline) if row}
    print_leaderboard(sorted(rows.values(), key=lambda row: row.rank))
    if result.importance:
        shares = ", ".join(f"{key} {percent(share)}" for key, share in result.importance.items())
        print(printable(f"Importance: {shares}"))
    print(printable(result.headline))
    print(printable(f"Best agent: {result.agent}"))
