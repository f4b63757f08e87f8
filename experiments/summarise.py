"""Keep a leaderboard in the repository: python experiments/summarise.py FOLDER

It copies the folder's table to leaderboard.csv, and writes the figure and the last section of docs/results.md.
"""

import csv
import itertools
import shutil
import sys
from pathlib import Path

from matplotlib.figure import Figure

from spingym.envs import task_names

HERE = Path(__file__).resolve().parent
PAGE, FIGURE = HERE.parent / "docs" / "results.md", HERE.parent / "docs" / "figures" / "leaderboard.png"
MARKER = "<!-- What follows is written by experiments/summarise.py. -->"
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


def table(rows):
    lines = [
        "| Environment | Agent | Interface | Seeds | Success | False claims | Lab time a success |",
        "|---" * 7 + "|",
    ]
    for env, rivals in itertools.groupby(rows, lambda row: row["env"]):
        for row in rivals:
            name, flag = f"`{env}`" if row["rank"] == "1" else "", " ⚑" if row["flagged"] == "True" else ""
            cells = (name, f"`{row['agent']}`{flag}", row["interface"], row["episodes"], share(row, "success_rate"))
            lines.append(f"| {' | '.join(cells)} | {100 * float(row['false_claim_rate']):.3g}% | {cost(row)} |")
    return "\n".join(lines)


def draw(rows):
    figure = Figure(figsize=(12, 5.2), layout="constrained")
    for axes, env in zip(figure.subplots(2, 5).flat, task_names(), strict=True):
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
    played.sort(key=lambda row: (task_names().index(row["env"].partition(":")[0]), row["env"], int(row["rank"])))
    draw(played)
    PAGE.write_text(
        f"{PAGE.read_text(encoding='utf-8').partition(MARKER)[0]}{MARKER}\n\n{table(played)}\n", encoding="utf-8"
    )
