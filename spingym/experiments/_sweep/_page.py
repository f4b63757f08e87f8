"""Write a sweep's report: one self-contained page, and the trials for a spreadsheet."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._benchmark._csv import write_table
from .._benchmark._files import replacing
from .._pages import PAGE
from .._pages._html import embedded, render
from ..wording import one_line
from ._proposals import importance
from ._scores import OBJECTIVES
from ._space import Range, as_text
from ._study import Study, Trial, read_study

_KINDS = {"complete": "#0072b2", "pruned": "#aab3bf", "outside the limits": "#d1453b"}
_MOST_TRIALS_SHOWN = 100
_LONGEST_TICK = 16
_DPI = 160


def write_sweep_report(folder: Path) -> None:
    """Write `report.html` and `trials.csv` for the study in a folder, finished or not."""
    study = read_study(folder)
    shares = importance(study)
    page = render(
        "sweep.html",
        folder=folder,
        name=folder.resolve().name,
        study=study,
        objective=OBJECTIVES[study.aim.objective],
        shares=shares,
        kinds=_KINDS,
        history=_history(study),
        slices={name: _slice(study, name) for name in shares or study.varied},
        shown=study.ranked()[:_MOST_TRIALS_SHOWN],
        as_text=as_text,
    )
    with replacing(folder / PAGE) as file:
        file.write(page)
    rows = [trial.as_dict(folder) for trial in study.trials]
    rows = [{f"settings.{name}": value for name, value in row.pop("settings").items()} | row for row in rows]
    header = sorted(rows[0], key=lambda key: key.startswith("settings.")) if rows else []
    write_table(folder / "trials.csv", header, ([row[key] for key in header] for row in rows))


def _history(study: Study) -> str:
    """Draw each trial's objective in the order they were proposed, and the best so far."""
    figure, axes = _scatter(study, lambda trial: trial.number, (6.0, 3.4))
    good = [trial for trial in study.trials if trial.state == "complete" and trial.scores[-1].allowed]
    if good:
        sign = OBJECTIVES[study.aim.objective].sign
        best = sign * np.minimum.accumulate([sign * (trial.scores[-1].value or 0.0) for trial in good])
        numbers = [*(trial.number for trial in good), len(study.trials) - 1]
        axes.step(numbers, [*best, best[-1]], where="post", color=_KINDS["complete"], linewidth=1)
    axes.set_xlabel("trial")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return embedded(figure, _DPI)


def _slice(study: Study, name: str) -> str:
    """Draw each trial's objective against one setting."""
    setting = study.space[name]
    size = (3.8, 2.8)
    if isinstance(setting, Range):
        figure, axes = _scatter(study, lambda trial: float(trial.settings[name]), size)
        if setting.log:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if setting.high < 100 * setting.low else (1,)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        figure, axes = _scatter(study, lambda trial: setting.index(trial.settings[name]), size)
        labels = [one_line(str(value))[:_LONGEST_TICK] for value in setting]
        crowded = len(labels) * max(map(len, labels)) > 2 * _LONGEST_TICK
        axes.set_xticks(range(len(labels)), labels, parse_math=False, usetex=False, rotation=90 * crowded)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    return embedded(figure, _DPI)


def _scatter(study: Study, x: Callable[[Trial], float], size: tuple[float, float]) -> tuple[Figure, Axes]:
    objective = OBJECTIVES[study.aim.objective]
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    points = [
        (x(trial), value, _KINDS[trial.state if trial.scores[-1].allowed else "outside the limits"])
        for trial in reversed(study.ranked())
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
