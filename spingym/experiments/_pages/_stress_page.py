"""Draw and write the page of a stress test."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from spingym.devices.simulators import Imperfection

from .._benchmark._files import replacing
from ..wording import counted, duration, one_line, summary
from . import PAGE
from ._html import colour, embedded, render

if TYPE_CHECKING:
    from .._stress import StressRow

# The bars of one imperfection fill this share of its row.
_FILLED = 0.8
# Sharp on a wide screen, and still small enough to mail.
_DPI = 130


def write_stress_page(
    folder: Path, env: str, rows: Sequence["StressRow"], imperfections: Sequence[Imperfection]
) -> tuple[Path, Path]:
    """Write `stress.html` and `stress.png` into a benchmark's folder, and return their paths."""
    page = folder / "stress.html"
    picture = folder / "stress.png"
    figure = stress_figure(env, rows)
    with replacing(picture, encoding=None) as file:
        figure.savefig(file, format="png", dpi=_DPI, metadata={"Software": None})
    meanings = {"none": "The simulator at lab.", "wild": "Several imperfections, drawn afresh for each seed."}
    meanings |= {each.name: summary(type(each)) for each in imperfections}
    sizes = {each.name: f"{each.size:g} {each.unit}" for each in imperfections}
    values = {"env": env, "by_agent": _by_agent(rows), "meanings": meanings, "sizes": sizes, "benchmark": PAGE}
    with replacing(page) as file:
        file.write(render("stress.html", picture=embedded(figure, _DPI), **values))
    return page, picture


def stress_figure(env: str, rows: Sequence["StressRow"]) -> Figure:
    """Draw each agent's success, false claims and lab time, with a row for each imperfection."""
    by_agent = _by_agent(rows)
    names = list(dict.fromkeys(row.imperfection for row in rows))
    figure = Figure((10, 1.5 + len(names) * (0.16 + 0.12 * len(by_agent))), layout="constrained")
    figure.suptitle(one_line(f"{env}: simulated, {counted(rows[0].planned, 'seed')} a row"), parse_math=False)
    success, false_claims, lab_time = figure.subplots(1, 3, sharey=True, gridspec_kw={"wspace": 0.06})
    height = _FILLED / len(by_agent)
    for number, (agent, own) in enumerate(by_agent.items()):
        places = np.arange(len(names)) + (number + 0.5) * height - _FILLED / 2
        color = colour(number)
        success.barh(
            places, [row.success_rate_where_tunable or 0 for row in own], height, color=color, label=one_line(agent)
        )
        false_claims.barh(places, [row.false_claim_rate or 0 for row in own], height, color=color)
        seconds = [row.lab_seconds_per_success or np.nan for row in own]
        lab_time.plot(seconds, places, "o", color=color)
    success.set_yticks(range(len(names)), map(one_line, names), parse_math=False)
    success.set_ylim(len(names) - 0.5, -0.5)
    _rate_axis(success, "success, of the tunable chips", 1.0)
    _rate_axis(false_claims, "false claims", max(0.1, *(1.1 * (row.false_claim_rate or 0) for row in rows)))
    _time_axis(lab_time, [row.lab_seconds_per_success for row in rows if row.lab_seconds_per_success])
    for axes in (success, false_claims, lab_time):
        axes.grid(axis="x", color="#dde2e8")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    legend = figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _by_agent(rows: Sequence["StressRow"]) -> dict[str, list["StressRow"]]:
    return {agent: [row for row in rows if row.agent == agent] for agent in dict.fromkeys(row.agent for row in rows)}


def _rate_axis(axes: Axes, label: str, most: float) -> None:
    axes.set(xlabel=label, xlim=(0, min(most, 1.0)))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])


def _time_axis(axes: Axes, seconds: Sequence[float]) -> None:
    # Whole decades, so that there are always two labelled ticks.
    decades = np.log10(seconds or [1.0])
    limits = 10 ** np.floor(decades.min() - 0.02), 10 ** np.ceil(decades.max() + 0.02)
    axes.set(xlabel="lab time a success", xscale="log", xlim=limits)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: duration(value)))
    axes.xaxis.set_minor_formatter(NullFormatter())
