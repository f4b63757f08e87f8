"""The page of a benchmark: for each environment, the leaderboard and the figures behind it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from .._benchmark._episodes_file import VERDICTS
from .._benchmark._leaderboard import MOST_FALSE_CLAIMS, Row
from .._benchmark._manifest import Manifest
from .._benchmark._results import Results
from .._benchmark._statistics import RESAMPLES
from ._html import colour, embedded, render

# A curve with more steps than this looks no different.
_MOST_STEPS = 500


@dataclass(frozen=True)
class _AgentLine:
    """An agent's part of a section. Its colour is the same in every section."""

    row: Row
    results: Results
    colour: str

    @property
    def shares(self) -> dict[str, float]:
        return {verdict: self.results.having(verdict).sum() / max(self.row.episodes, 1) for verdict in VERDICTS}

    @property
    def seconds(self) -> float:
        return sum(self.row.stage_seconds.values())

    @property
    def seeds(self) -> str:
        return ", ".join(f"{start}:{stop}" for start, stop in self.results.entry.seeds)


@dataclass(frozen=True)
class _EnvSection:
    lines: list[_AgentLine]
    stages: list[str]
    progress: str
    trade_off: str


def benchmark_page(name: str, manifest: Manifest, rows: Sequence[Row], results: Sequence[Results]) -> str:
    """Return the self-contained HTML page."""
    by_key = {each.entry.key: each for each in results}
    colours = _colours(manifest)
    sections = []
    for env in dict.fromkeys(row.env for row in rows):
        lines = [_AgentLine(row, by_key[env, row.agent], colours[row.agent]) for row in rows if row.env == env]
        stages = list(dict.fromkeys(stage for line in lines for stage in line.row.stage_seconds))
        sections.append(_EnvSection(lines, stages, _progress(lines), _trade_off(lines)))
    return render(
        "benchmark.html",
        name=name,
        version=manifest.spingym,
        rows=rows,
        sections=sections,
        resamples=RESAMPLES,
        most_false_claims=MOST_FALSE_CLAIMS,
    )


def _colours(manifest: Manifest) -> dict[str, str]:
    """Give each agent the first colour that none of its rivals has, on any environment."""
    numbers: dict[str, int] = {}
    for agent in dict.fromkeys(entry.agent for entry in manifest.entries):
        envs = {entry.env for entry in manifest.entries if entry.agent == agent}
        taken = {numbers.get(entry.agent) for entry in manifest.entries if entry.env in envs}
        numbers[agent] = next(number for number in itertools.count() if number not in taken)
    return {agent: colour(number) for agent, number in numbers.items()}


def _progress(lines: Sequence[_AgentLine]) -> str:
    """Draw the share of episodes that have succeeded by each lab time."""
    times = np.concatenate([line.results.columns["lab"] for line in lines])
    figure, axes, first, last = _time_axes(lines, times, "lab time (s)", "episodes that have succeeded")
    for line in lines:
        ends = np.sort(line.results.columns["lab"][line.results.having("success")])
        kept = np.unique(np.linspace(0, len(ends) - 1, min(len(ends), _MOST_STEPS)).astype(int))
        shares = np.r_[0, kept + 1, len(ends)] / max(line.row.episodes, 1)
        style = "-" if line.row.episodes == line.row.planned else "--"
        x = np.r_[first, np.maximum(ends[kept], first), last]
        axes.step(x, shares, style, where="post", color=line.colour, linewidth=1.8)
    axes.set_ylim(-0.02, 1.02)
    return embedded(figure)


def _trade_off(lines: Sequence[_AgentLine]) -> str:
    """Draw false claims against lab time per success, each with its interval."""
    placed = [(line, cost) for line in lines if (cost := line.row.lab_seconds_per_success)]
    spans = [line.row.lab_seconds_per_success_interval or (cost, cost) for line, cost in placed]
    times = np.array([end for span in spans for end in span if end] + [cost for _, cost in placed])
    figure, axes, _, last = _time_axes(lines, times, "lab time per success (s)", "false claims")
    highest = 2 * MOST_FALSE_CLAIMS
    for (line, cost), (low, high) in zip(placed, spans, strict=True):
        rate = line.row.false_claim_rate or 0.0
        rates = line.row.false_claim_rate_interval or (0.0, 0.0)
        axes.plot([low, high or last], [rate, rate], [cost, cost], rates, color=line.colour, linewidth=1.2)
        finished = line.row.episodes == line.row.planned
        axes.plot(cost, rate, "o", markersize=8, color=line.colour, markerfacecolor=line.colour if finished else "w")
        highest = max(highest, rates[1])
    axes.axhline(MOST_FALSE_CLAIMS, color="#b3261e", linewidth=0.8, linestyle=":")
    axes.set_ylim(-0.04 * highest, 1.08 * highest)
    return embedded(figure)


def _time_axes(lines: Sequence[_AgentLine], times: np.ndarray, x: str, y: str) -> tuple[Figure, Axes, float, float]:
    """Return empty axes and the ends of their logarithmic time. The legend is HTML, so no user's text is drawn."""
    positive = times[times > 0]
    first, last = (positive.min() / 1.5, positive.max() * 1.5) if positive.size else (1.0, 100.0)
    figure = Figure(figsize=(6.0, 3.6))
    axes = figure.add_axes((0.125, 0.14, 0.85, 0.78))
    axes.set(xscale="log", xlim=(first, last), xlabel=x, ylabel=y)
    axes.set_title("simulated" if lines[0].row.simulated else "measured", loc="right", fontsize=9, color="#5b6675")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if last < 1000 * first else (1,)))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    axes.grid(color="#e6eaee", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes, first, last
