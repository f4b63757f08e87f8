"""Run TRACS on one map, without torch."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spingym.scans import Floats

from .._runtime import open_network
from .inputs import channels

KIND = "tracs"
VERSION = 1
SHIPPED = Path(__file__).with_name("tracs.onnx")

Weights = str | os.PathLike[str] | None


class Queries(NamedTuple):
    """What each query reports. Positions are (x, y), from 0 to 1 between the map's outer edges.

    Attributes:
        confidence: (query, 2), that the lower and the upper triple point of an anticrossing lie in the map.
        points: (query, 2, 2), those points.
        links: the chance, at [i, j], that a line joins the upper point of i to the lower point of j.
        tilts: (query, 2), the angles (rad) by which the steep lines lean from y and the shallow ones from x.
        cnn_confidence, cnn_points: the same from the CNN alone, which is the baseline.
    """

    confidence: Floats
    points: Floats
    links: Floats
    tilts: Floats
    cnn_confidence: Floats
    cnn_points: Floats


@lru_cache(maxsize=4)
def _session(path: Path, modified: int) -> Any:
    return open_network(path, KIND, VERSION)


def check_weights(weights: Weights) -> str | None:
    """Refuse a file that is not a TRACS network, and return its absolute path. A folder stands for its tracs.onnx."""
    if weights is None:
        return None
    path = Path(weights).resolve()
    path = path / SHIPPED.name if path.is_dir() else path
    _session(path, path.stat().st_mtime_ns if path.is_file() else 0)
    return str(path)


def run_tracs(values: Floats, weights: Weights = None) -> Queries:
    """Read a map of any size, whose axes both ascend. `weights` is an ONNX file; by default, the shipped one."""
    path = SHIPPED if weights is None else Path(weights)
    session = _session(path, path.stat().st_mtime_ns if path.is_file() else 0)
    outputs = session.run(list(Queries._fields), {"input": channels(values)[np.newaxis]})
    return Queries(*(output[0].astype(float) for output in outputs))
