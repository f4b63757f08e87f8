"""Measure the slopes of a diagram's lines, by following the signal's edges where the graph says that they are."""

import numpy as np
from scipy.ndimage import map_coordinates

from spingym.learned.dots.inputs import SIZE, resample
from spingym.learned.images import vertex
from spingym.scans import Floats

from .graph import Graph

# Tunnel coupling bends a line near its ends, so only this middle share of it is used.
_STRAIGHT = 0.7
# A strip along a line is this many pixels wide.
_ACROSS = 14
# It is sampled at this many places along its length.
_ALONG = 24
# The slopes that are tried, around the network's own estimate.
_TRIALS = np.linspace(-0.2, 0.2, 41)
# A line of fewer pixels than this is too short to show a slope.
_SHORTEST = 5.0


def _segments(graph: Graph, dot: int, shape: Floats) -> tuple[Floats, Floats]:
    """Return both ends (pixels) of every line of a dot. A line with no far end is followed for most of a cell."""
    along = 1 - dot
    links = graph.links[graph.loaded == along]
    starts = [graph.points[links[:, 0], 1]]
    ends = [graph.points[links[:, 1], 0]]
    directions = graph.normals[:, dot, ::-1] * (np.eye(2)[along] * 2 - 1)
    reach = 0.85 * np.median(np.linalg.norm(ends[0] - starts[0], axis=1)) if len(links) else 0.5
    for point, sign in ((1, 1.0), (0, -1.0)):
        loose = graph.seen[:, point] & ~np.isin(np.arange(len(graph)), links[:, 1 - point])
        start = graph.points[loose, point]
        direction = sign * directions[loose]
        room = np.abs(((direction > 0) - start) / np.where(direction == 0, 1e-12, direction)).min(axis=1)
        starts.append(start)
        ends.append(start + direction * np.minimum(room, reach)[:, np.newaxis])
    return np.concatenate(starts) * shape - 0.5, np.concatenate(ends) * shape - 0.5


def _sharpest_lean(edges: Floats, starts: Floats, ends: Floats, guess: float) -> float:
    """Return the lean -dx/dy at which the lines add up most sharply. They run roughly along y."""
    lengths = np.abs(ends[:, 1] - starts[:, 1]) * _STRAIGHT
    middles = ((starts + ends) / 2)[lengths > _SHORTEST]
    lengths = lengths[lengths > _SHORTEST]
    if not len(lengths):
        return guess
    along = np.outer(lengths, np.linspace(-0.5, 0.5, _ALONG))
    across = np.arange(_ACROSS) - (_ACROSS - 1) / 2
    x = (middles[:, :1] - guess * along)[..., np.newaxis] + across
    y = np.broadcast_to((middles[:, 1:] + along)[..., np.newaxis], x.shape)
    strips = map_coordinates(edges, (y, x), order=1, mode="nearest")
    strips = (strips - np.median(strips, axis=2, keepdims=True)) * np.hanning(_ACROSS + 2)[1:-1] ** 0.5
    # Shearing a strip turns the phase of each of its waves. The shortest waves hold only noise and pixel steps.
    orders = np.arange(1, 5)
    waves = np.fft.rfft(strips, axis=2)[..., orders] * np.sqrt(lengths)[:, np.newaxis, np.newaxis]
    turns = np.exp(-2j * np.pi / _ACROSS * orders * along[..., np.newaxis] * (_TRIALS[1] - _TRIALS[0]))
    waves = waves * turns ** -(len(_TRIALS) // 2)
    sharpness = np.empty((len(_TRIALS), len(lengths)))
    for trial in range(len(_TRIALS)):
        sharpness[trial] = (np.abs(waves.sum(axis=1)) ** 2).sum(axis=1)
        waves *= turns
    # The root keeps one strong line from outvoting all the others.
    total = np.sqrt(sharpness).sum(axis=1)
    best = int(total.argmax())
    if best in (0, len(_TRIALS) - 1):
        return guess
    return guess + _TRIALS[best] + (_TRIALS[1] - _TRIALS[0]) * vertex(*total[best - 1 : best + 2])


def cross_talk(values: Floats, graph: Graph, view: Floats) -> Floats:
    """Return the leans -dx/dy of the x dot's lines and -dy/dx of the y dot's, with both axes running from 0 to 1.

    `view` is the share of the diagram that one pass of the network covered, which sets the scale of the fit.
    """
    shape = np.rint(SIZE / view)
    image = resample(values, int(shape[1]), int(shape[0]))
    normals = np.median(graph.normals, axis=0) / shape
    leans = np.empty(2)
    for dot, (pixels, order) in enumerate(((image, [0, 1]), (image.T, [1, 0]))):
        starts, ends = _segments(graph, dot, shape)
        guess = normals[dot, 1 - dot] / normals[dot, dot]
        lean = _sharpest_lean(np.gradient(pixels, axis=1), starts[:, order], ends[:, order], guess)
        leans[dot] = lean * shape[1 - dot] / shape[dot]
    return leans
