"""Find what breaks an agent: play it against each imperfection alone, and then on wild chips."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spingym.agents.registry import AgentSource
from spingym.devices.simulators.choosing import ImperfectionSources, choose_imperfections
from spingym.envs import Task
from spingym.envs.building import read_environment
from spingym.errors import InputError

from ._benchmark._bench import bench
from ._benchmark._leaderboard import Row


@dataclass(frozen=True, kw_only=True)
class StressRow(Row):
    """A row of `bench`, with the imperfection that the chips had.

    Attributes:
        imperfection: its name. `none` is the plain simulator, and `wild` draws several for each seed.
        size: the imperfection's, in its own unit. None for `none` and `wild`.
    """

    imperfection: str
    size: float | None

    @property
    def success_rate_where_tunable(self) -> float | None:
        """The success rate among the chips that can be tuned, or among all where no judge can tell."""
        return self.success_rate if self.success_rate_tunable is None else self.success_rate_tunable


@dataclass(frozen=True)
class StressResult:
    """A finished stress test.

    Attributes:
        rows: one for each imperfection and agent, in the order played.
        folder: a benchmark's folder, which holds every episode.
        report: the page that shows what breaks each agent, and why.
        figure: that page's picture.
    """

    rows: tuple[StressRow, ...]
    folder: Path
    report: Path
    figure: Path


@dataclass(frozen=True)
class _Case:
    """One set of chips: the imperfection's name and size, and the options of `make` that draw them."""

    name: str
    size: float | None
    options: dict[str, Any]


def stress(
    env: str | Task | type[Task],
    *,
    agents: AgentSource | Sequence[AgentSource] | Mapping[str, AgentSource] = "staged",
    imperfections: ImperfectionSources | None = None,
    seeds: int | str | range = "0:50",
    workers: int | None = None,
    address: str | None = None,
    time_limit: float | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> StressResult:
    """Play agents on the plain simulator, against each imperfection alone, and at `wild`. The same call resumes.

    Args:
        env: a name with any options, such as `ChargeState:dots=4`, or a task of your own.
        agents: names, classes or instances, or a mapping from labels to those.
        imperfections: those to try, such as `["bias_offset@1e-5", MyOwn]`. By default, every one that the simulator
            knows, at its largest size.
        seeds: how many from 0, `"START:STOP"`, or a range. A seed draws the same chip under each imperfection.
        workers: how many processes play. With 1 there is no Ray. Default: one for each CPU.
        address: of a Ray cluster to play on.
        time_limit: the real time (s) for an episode, as in `bench`.
        out: the folder. Default: one under `runs`.
        progress: whether to show progress on standard error.

    Returns:
        The rows, and where the page and its picture are.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as out:
        ...     here = {"workers": 1, "time_limit": 0, "progress": False, "out": out}
        ...     result = stress("DonorBalance", imperfections="wrong_scales@1.5", seeds="0:1", **here)
        >>> [(row.imperfection, row.size) for row in result.rows]
        [('none', None), ('wrong_scales', 1.5), ('wild', None)]
    """
    task, options = read_environment(env)
    if given := sorted({"device", "difficulty", "imperfections"} & options.keys()):
        raise InputError(
            f"stress draws its own chips: at lab, with each imperfection, and at wild. Leave `{given[0]}` out of the "
            "environment's options."
        )
    example = task.simulator(np.random.default_rng(0), "lab")
    chosen = choose_imperfections(task.imperfection_classes() if imperfections is None else imperfections, example)
    name = env if isinstance(env, str) else task.name
    start = name + ("," if "=" in name else ":")
    cases = {
        name: _Case("none", None, {}),
        **{f"{start}imperfections={each}": _Case(each.name, each.size, {"imperfections": each}) for each in chosen},
        f"{start}difficulty=wild": _Case("wild", None, {"difficulty": "wild"}),
    }
    result = bench(
        envs=[{"name": env, "label": label, **case.options} for label, case in cases.items()],
        agents=agents,
        seeds=seeds,
        workers=workers,
        address=address,
        time_limit=time_limit,
        out=out,
        progress=progress,
    )
    rows = tuple(
        StressRow(**vars(row), imperfection=cases[row.env].name, size=cases[row.env].size) for row in result.rows
    )

    from ._pages._stress_page import write_stress_page

    return StressResult(rows, result.folder, *write_stress_page(result.folder, name, rows, chosen))
