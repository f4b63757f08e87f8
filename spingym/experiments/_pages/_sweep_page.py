"""Write a sweep's report: one self-contained page, and the trials for a spreadsheet."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._benchmark._csv import write_table
from .._benchmark._files import replacing
from .._benchmark._statistics import rate_interval
from .._sweep._record import SweepRecord, Trial, read_record
from .._sweep._space import Range, as_text
from .._sweep._study import importance
from ..wording import one_line
from . import PAGE
from ._html import embedded, render

_KINDS = {"complete": "#0072b2", "pruned": "#aab3bf", "outside the limits": "#d1453b"}
# Nobody reads further in a page, and trials.csv has the rest.
_MOST_TRIALS_SHOWN = 100
# Characters that fit under a small plot.
_LONGEST_TICK = 16


def write_sweep_report(folder: Path) -> dict[str, float]:
    """Write `report.html` and `trials.csv` for a sweep, finished or not, and return each setting's importance."""
    record = read_record(folder)
    shares = importance(record)
    page = render(
        "sweep.html",
        folder=folder,
        name=folder.resolve().name,
        record=record,
        objective=record.aim.figure,
        shares=shares,
        kinds=_KINDS,
        history=_history(record),
        slices={name: _slice(record, name) for name in shares or record.varied},
        shown=record.ranked()[:_MOST_TRIALS_SHOWN],
        as_text=as_text,
        rate_interval=rate_interval,
    )
    with replacing(folder / PAGE) as file:
        file.write(page)
    rows = [flat_trial(trial.as_dict(folder)) for trial in record.trials]
    write_table(folder / "trials.csv", list(rows[0]) if rows else [], (row.values() for row in rows))
    return shares


def flat_trial(trial: Mapping[str, Any]) -> dict[str, Any]:
    """Return a trial as a row of a table, with a column for each setting."""
    settings = {f"settings.{name}": value for name, value in trial["settings"].items()}
    return {key: value for key, value in trial.items() if key != "settings"} | settings


def _history(record: SweepRecord) -> str:
    """Draw each trial's objective in the order they were proposed, and the best so far."""
    figure, axes = _scatter(record, lambda trial: trial.number, (6.0, 3.4))
    good = [trial for trial in record.trials if trial.state == "complete" and trial.allowed]
    if good:
        sign = record.aim.figure.sign
        best = sign * np.minimum.accumulate([sign * (trial.scores[-1].value or 0.0) for trial in good])
        numbers = [*(trial.number for trial in good), len(record.trials) - 1]
        axes.step(numbers, [*best, best[-1]], where="post", color=_KINDS["complete"], linewidth=1)
    axes.set_xlabel("trial")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return embedded(figure)


def _slice(record: SweepRecord, name: str) -> str:
    """Draw each trial's objective against one setting."""
    setting = record.space[name]
    size = (3.8, 2.8)
    if isinstance(setting, Range):
        figure, axes = _scatter(record, lambda trial: float(trial.settings[name]), size)
        if setting.log:
            axes.set(xscale="log", xlim=(setting.low / 1.2, setting.high * 1.2))
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if setting.high < 100 * setting.low else (1,)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        figure, axes = _scatter(record, lambda trial: setting.index(trial.settings[name]), size)
        labels = [one_line(str(value))[:_LONGEST_TICK] for value in setting]
        crowded = len(labels) * max(map(len, labels)) > 2 * _LONGEST_TICK
        axes.set_xticks(range(len(labels)), labels, parse_math=False, usetex=False, rotation=90 * crowded)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    return embedded(figure)


def _scatter(record: SweepRecord, x: Callable[[Trial], float], size: tuple[float, float]) -> tuple[Figure, Axes]:
    objective = record.aim.figure
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    points = [
        (x(trial), value, _KINDS[trial.state if trial.allowed else "outside the limits"])
        for trial in reversed(record.ranked())
        if trial.scores and (value := trial.scores[-1].value) is not None
    ]
    if points:
        positions, values, colours = zip(*points, strict=True)
        axes.scatter(positions, values, s=22, c=colours, zorder=3)
        if 0 < 10 * min(values) < max(values):
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(values) < 1000 * min(values) else (1,)))
            axes.yaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(lambda value, _: objective.shown(value) if value >= 0 else "")
    axes.set_ylabel(objective.words)
    axes.grid(color="#e6eaee", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes
