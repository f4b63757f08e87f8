"""Score TRACS and its CNN-only baseline on simulated diagrams that it has not been trained on.

python benchmarks/tracs.py [--count 1000] [--difficulty lab]     the dot-array simulator, from seed 0
python benchmarks/tracs.py --file qdarts.npz                     what qdarts_diagrams.py drew
"""

import argparse
from collections import Counter

import numpy as np
from scipy.optimize import linear_sum_assignment

from spingym.analysis.dots import read_diagram
from spingym.analysis.dots.graph import graph_of
from spingym.devices import Map, run_plan
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.devices.simulators.dots.charges import triple_points
from spingym.learned.dots.tracs import run_tracs
from spingym.procedures.dots.layout import Layout, Window
from spingym.procedures.dots.sensor import SensorFeedback
from spingym.scans import Axis, Scan

PIXELS, RADII = 128, (3, 15)
STATES = np.array(list(np.ndindex(12, 12)), dtype=float)


def simulated(seed, difficulty):
    """Return a diagram 1.5 to 5 cells wide, the pixels of the points above each of STATES, and the true cross-talk."""
    rng = np.random.default_rng([seed, 1])
    device = DotArraySimulator(seed, difficulty)
    layout, start = Layout(device.description), device.truth.centre(rng.uniform(0.5, 4, 2), device.position())
    device.place(start)
    sensor = SensorFeedback(layout, device.description.named(start))
    # Half are swept in rough virtual gates.
    a, b = rng.uniform(0.2, 0.45, 2) * rng.integers(2)
    window = Window(start[:2] / layout.unit, np.array([[1, -b], [-a, 1]]) * rng.uniform(0.75, 2.5))

    def plan():
        yield from sensor.tune(window)
        x, y = (sensor.sweep(axis, PIXELS) for axis in window.axes)
        return x, y, (yield Map(x, y, fast=True, at=sensor.controls(window.centre)))

    x, y, scan = run_plan(plan(), device)
    truth = device.truth
    levers = truth.model.lever_arms @ np.array([device.description.vector(s.direction) for s in (x, y)]).T
    places = (triple_points(truth.model.energies, STATES) - truth.potentials(device.position())) @ np.linalg.inv(
        levers
    ).T
    return scan.values, (places + 1) / 2 * (PIXELS - 1), (levers[0, 1] / levers[0, 0], levers[1, 0] / levers[1, 1])


def true_graph(points):
    """Return the points in view, and the lines between them as (index, index) -> the dot whose line it is."""
    inside = (np.abs(points - (PIXELS - 1) / 2) <= PIXELS / 2).all(axis=-1)
    index, lines = np.cumsum(inside).reshape(inside.shape) - 1, {}
    for i in np.flatnonzero(inside.all(axis=1)):
        lines[frozenset(index[i])] = None
    for i in np.flatnonzero(inside[:, 1]):
        for loaded in (0, 1):
            for j in np.flatnonzero((STATES[i] + np.eye(2)[loaded] == STATES).all(axis=1) & inside[:, 0]):
                lines[frozenset((index[i, 1], index[j, 0]))] = 1 - loaded
    return points[inside], lines


def matches(found, true, radius):
    distances = np.linalg.norm(found[:, np.newaxis] - true, axis=-1)
    rows, columns = linear_sum_assignment(np.where(distances <= radius, distances, 1e6))
    return {row: column for row, column in zip(rows, columns, strict=True) if distances[row, column] <= radius}


def score(diagrams, weights=None):
    """Return counts of hits, finds and true items by (detector, radius), and the errors of slopes."""
    hits, finds, trues, errors = Counter(), Counter(), Counter(), {"line slope": [], "virtual gate": []}
    pixels = np.arange(PIXELS, dtype=float)
    for values, points, cross_talk in diagrams:
        true, lines = true_graph(points)
        result = read_diagram(Scan(values, (Axis("y", pixels), Axis("x", pixels))), weights)
        baseline = graph_of(run_tracs(values, weights), cnn_only=True)
        found = np.reshape(result.triple_points, (-1, 2))
        for radius in RADII:
            for name, its in (("CNN alone", baseline.points[baseline.seen] * PIXELS - 0.5), ("TRACS", found)):
                matched, key = matches(its, true, radius), (f"points, {name}", radius)
                hits[key] += len(matched)
                finds[key] += len(its)
                trues[key] += len(true)
            # As in the paper, lines count between points that were found.
            drawn = {
                frozenset(matched[end] for end in line): line for line in result.lines if set(line) <= set(matched)
            }
            wanted, key = {line for line in lines if line <= set(matched.values())}, ("lines, TRACS", radius)
            hits[key] += len(wanted & set(drawn))
            finds[key] += len(drawn)
            trues[key] += len(wanted)
        for line in wanted & set(drawn):
            if (dot := lines[line]) is not None:
                (a, b), (c, d) = np.diff(found[list(drawn[line])], axis=0)[0], np.diff(true[list(line)], axis=0)[0]
                errors["line slope"].append(abs(b / a - d / c) if dot else abs(a / b - c / d))
        if result.virtual_gates:
            errors["virtual gate"] += list(np.abs(np.fliplr(result.virtual_gates).diagonal() - cross_talk))
    return hits, finds, trues, errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--difficulty", default="lab")
    parser.add_argument("--file")
    parser.add_argument("--weights")
    options = parser.parse_args()
    if options.file:
        stored = np.load(options.file)
        diagrams = zip(stored["values"], stored["points"], stored["cross_talk"], strict=True)
    else:
        diagrams = (simulated(options.first + seed, options.difficulty) for seed in range(options.count))
    hits, finds, trues, errors = score(diagrams, options.weights)
    for key in sorted(trues):
        recall, precision = hits[key] / max(trues[key], 1), hits[key] / max(finds[key], 1)
        print(f"{key[0]:18} within {key[1]:2} px: recall {recall:.4f}, precision {precision:.4f} ({trues[key]} true)")
    for name, values in errors.items():
        print(f"{name} error: median {np.median(values):.4f}, 90% below {np.quantile(values, 0.9):.4f}")
