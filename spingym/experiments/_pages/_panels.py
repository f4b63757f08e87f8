"""Turn a run's events into scans with their marks, and choose those worth drawing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spingym.devices import Found, Line, Map, Point, Shots, Stage, Trace
from spingym.envs import Measurement
from spingym.scans import Axis, Scan

# What a caption calls each kind of request.
_KINDS = {Line: "sweep", Map: "map", Trace: "trace", Shots: "shots"}
# A page holds about this many of each kind, which bounds it to a few megabytes and a few seconds.
_MOST = {"map": 15, "sweep": 15, "points": 9, "trace": 9, "shots": 6}
# The scans just before the end are the evidence for the claim.
_LAST = 3
# The last scan of this many stages is always shown.
_MOST_STAGES = 20
# More marks than this would hide the scan.
_MOST_MARKS = 8
# A map whose outer axis spans less than this (V) moves no source, and only repeats its inner sweep.
_NO_MOVE = 1e-8
# Fewer single points than this are drawn as a curve, even if they lie on a grid.
_FEWEST_FOR_MAP = 100


@dataclass(frozen=True)
class Panel:
    """One scan to draw, with its stage, the lab time (s) at which it began, and what was found in it."""

    kind: str
    scan: Scan
    stage: str
    started: float
    marks: tuple[Found, ...] = ()


def gather_panels(events: Sequence[Measurement | Stage | Found], units: Mapping[str, str] | None = None) -> list[Panel]:
    """Return every scan in order. Consecutive points become one curve, and each `Found` marks the scan before it."""
    panels: list[Panel] = []
    points: list[tuple[Measurement, dict[str, float]]] = []
    position: dict[str, float] = {}

    def end_curve() -> None:
        if points:
            panels.append(_curve(points, units or {}))
            points.clear()

    for event in events:
        if isinstance(event, Found):
            end_curve()
            if panels:
                panels[-1] = replace(panels[-1], marks=(*panels[-1].marks, event)[-_MOST_MARKS:])
        elif isinstance(event, Measurement):
            position = {**position, **event.request.at}
            if isinstance(event.request, Point):
                if points and _series(points[-1][0]) != _series(event):
                    end_curve()
                points.append((event, position))
            elif event.scan.values.size:
                end_curve()
                panels.append(
                    Panel(
                        _KINDS.get(type(event.request), "sweep"),
                        _counting_repeats(event.scan),
                        event.stage,
                        event.started,
                    )
                )
    end_curve()
    return panels


def choose_panels(panels: Sequence[Panel]) -> list[Panel]:
    """Return a bounded sample, in order: the last of each stage and kind, then marked scans before plain ones."""
    chosen = set(list({panel.stage: index for index, panel in enumerate(panels)}.values())[-_MOST_STAGES:])
    for kind, most in _MOST.items():
        indices = [index for index, panel in enumerate(panels) if panel.kind == kind]
        taken = set(indices[-_LAST:]) | chosen.intersection(indices)
        marked = [index for index in indices if panels[index].marks]
        for candidates in (marked, indices):
            rest = [index for index in candidates if index not in taken]
            count = min(len(rest), max(most - len(taken), 0))
            taken.update(rest[len(rest) * step // count] for step in range(count))
        chosen |= taken
    return [panels[index] for index in sorted(chosen)]


def _counting_repeats(scan: Scan) -> Scan:
    """Return a map whose rows are repeats of one sweep with their count as its outer axis, and any other as it is."""
    if scan.ndim != 2 or scan.y.unit != "V" or not 0 < np.ptp(scan.y.values) < _NO_MOVE:
        return scan
    return Scan(scan.values, (Axis("repeat", np.arange(1, len(scan.values) + 1)), scan.x), scan.name, scan.unit)


def _series(point: Measurement) -> object:
    return point.stage, point.scan.name, set(point.request.at)


def _on_grid(
    points: Sequence[tuple[Measurement, dict[str, float]]], names: Sequence[str], units: Mapping[str, str]
) -> Scan | None:
    """Return points on a grid of two controls as a map with gaps, or None if they lie on none."""
    (xs, columns), (ys, rows) = (
        np.unique([at.get(name, 0.0) for _, at in points], return_inverse=True) for name in names
    )
    if len(xs) + len(ys) > len(points):
        return None
    values = np.full((len(ys), len(xs)), np.nan)
    scan = points[0][0].scan
    values[rows, columns] = [point.scan.values for point, _ in points]
    return Scan(
        values,
        (Axis(names[1], ys, units.get(names[1], "")), Axis(names[0], xs, units.get(names[0], ""))),
        scan.name,
        scan.unit,
    )


def _curve(points: Sequence[tuple[Measurement, dict[str, float]]], units: Mapping[str, str]) -> Panel:
    first, start = points[0]
    moved = [name for name in points[-1][1] if any(at.get(name) != start.get(name) for _, at in points)]
    if len(moved) == 2 and len(points) >= _FEWEST_FOR_MAP and (grid := _on_grid(points, moved, units)):
        return Panel("map", grid, first.stage, first.started)
    if len(moved) == 1 and moved[0] in start:
        axis = Axis(moved[0], [at[moved[0]] for _, at in points], units.get(moved[0], ""))
    else:
        axis = Axis("reading", np.arange(1, len(points) + 1))
    values = [float(point.scan.values) for point, _ in points]
    return Panel(
        "points", Scan(values, (axis,), first.scan.name, first.scan.unit).ascending(), first.stage, first.started
    )
