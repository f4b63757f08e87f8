"""Keep a leaderboard in the repository: python experiments/summarise.py FOLDER

It copies the folder's table to leaderboard.csv, and writes the figure and the last section of docs/results.md.
"""

import csv
import itertools
import math
import shutil
import sys
from pathlib import Path

from matplotlib.figure import Figure

from spingym.envs import task_names

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "results.md"
FIGURE = HERE.parent / "docs" / "figures" / "leaderboard.png"
MARKER = "<!-- What follows is written by experiments/summarise.py. -->"
NAMES = task_names(every_version=True)
PANELS_A_LINE = 4
COST = "lab_seconds_per_success"
UNITS = ((7200, 3600, "h"), (600, 60, "min"), (0, 1, "s"))


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def share(row, key):
    value, low, high = (100 * float(row[key + end]) for end in ("", "_low", "_high"))
    return f"{value:.3g}% ({low:.0f}-{high:.0f})"


def cost(row):
    if not row[COST]:
        return "no success"
    seconds, unit = next((seconds, unit) for least, seconds, unit in UNITS if float(row[COST]) >= least)
    value, low, high = (
        number(float(row[COST + end]) / seconds) if row[COST + end] else "∞" for end in ("", "_low", "_high")
    )
    return f"{value} {unit} ({low}-{high})"


def agent(row):
    training = f", by {row['trained_by']}" if row["trained_by"] else ""
    return f"`{row['agent']}`{training}{' ⚑' if row['flagged'] == 'True' else ''}"


def success(row):
    among_tunable = row["success_rate_tunable"]
    if among_tunable in ("", row["success_rate"]):
        return share(row, "success_rate")
    return f"{share(row, 'success_rate')}; {100 * float(among_tunable):.3g}% of tunable"


def table(rows):
    lines = [
        "| Environment | Agent | Sees | Seeds | Success | False claims | Lab time per success |",
        "|---" * 7 + "|",
    ]
    for env, rivals in itertools.groupby(rows, lambda row: row["env"]):
        for row in rivals:
            name = f"`{env}`" if row["rank"] == "1" else ""
            sees = row["observe"] if row["interface"] == "points" else row["interface"]
            cells = (name, agent(row), sees, row["episodes"], success(row), share(row, "false_claim_rate"), cost(row))
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def draw(rows):
    envs = [env for env in NAMES if sum(row["env"] == env for row in rows) > 1]
    lines = math.ceil(len(envs) / PANELS_A_LINE)
    figure = Figure(figsize=(12, 2.4 * lines + 0.4), layout="constrained")
    for panel, env in enumerate(envs, 1):
        axes = figure.add_subplot(lines, PANELS_A_LINE, panel)
        rivals = [row for row in rows if row["env"] == env][::-1]
        for place, row in enumerate(rivals):
            if not row[COST]:
                axes.text(
                    0.98, place, "no success", transform=axes.get_yaxis_transform(), ha="right", va="center", size=8
                )
                continue
            colour = "#b3261e" if row["flagged"] == "True" else "#0072b2"
            axes.plot([float(row[COST + end] or row[COST]) for end in ("_low", "_high")], [place] * 2, color=colour)
            axes.plot(float(row[COST]), place, "o", color=colour)
        axes.set_yticks(range(len(rivals)), [row["agent"].removeprefix("staged:recipe=") for row in rivals])
        axes.set(title=env, xscale="log", ylim=(-0.6, len(rivals) - 0.4))
        axes.tick_params(which="minor", labelbottom=False)
        low, high = axes.get_xlim()
        axes.set_xlim(low / 1.5, max(high * 1.5, low * 12))
    figure.supxlabel("Simulated lab time per success (s), with 95% intervals. Red: over 10% false claims.")
    figure.savefig(FIGURE, dpi=100)


if __name__ == "__main__":
    with Path(shutil.copy(Path(sys.argv[1]) / "leaderboard.csv", HERE)).open(encoding="utf-8-sig") as file:
        played = [row for row in csv.DictReader(file) if int(row["episodes"])]
    played.sort(key=lambda row: (NAMES.index(row["env"].partition(":")[0]), row["env"], int(row["rank"])))
    draw(played)
    PAGE.write_text(
        f"{PAGE.read_text(encoding='utf-8').partition(MARKER)[0]}{MARKER}\n\n{table(played)}\n", encoding="utf-8"
    )
