"""The telegraph-signal classifier of Severin et al. (2025): two features, and thresholds from K-means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.cluster.vq import kmeans, vq

from spingym.errors import InputError
from spingym.scans import Scan

# Traces are averaged over this time (s) before their features are taken.
_AVERAGING = 50e-6


def _features(trace: Scan, floor: float) -> tuple[float, float]:
    """Return X1 = (max - min) / mean and X2 = max / min of a trace, counted from `floor`."""
    width = min(max(1, round(_AVERAGING / (trace.x.values[1] - trace.x.values[0]))), len(trace.x))
    averaged = trace.values[: len(trace.x) // width * width].reshape(-1, width).mean(axis=1) - floor
    most = float(averaged.max())
    # A later trace may dip below the floor, and a ratio to nothing would be infinite.
    least, mean = (
        max(float(value), abs(most) * 1e-3, np.finfo(float).tiny) for value in (averaged.min(), averaged.mean())
    )
    return (most - least) / mean, most / least


@dataclass(frozen=True)
class TraceClassifier:
    """Calls a trace a telegraph signal if its features, counted from `floor`, reach both `x1` and `x2`.

    Attributes:
        floor: the lowest reading of the traces that it learnt from, in the signal's unit.
        x1: the threshold of (max - min) / mean.
        x2: the threshold of max / min.
    """

    floor: float
    x1: float
    x2: float

    @classmethod
    def learn(cls, traces: Sequence[Scan], rng: Generator) -> "TraceClassifier":
        """Split unlabelled traces in two. The thresholds are the features of the telegraph cluster's lowest X1."""
        if len(traces) < 2:
            raise InputError(f"Two clusters need at least two traces, not {len(traces)}.")
        floor = min(float(trace.values.min()) for trace in traces)
        features = np.array([_features(trace, floor) for trace in traces])
        centres, _ = kmeans(features, 2, seed=rng)
        telegraph = features[vq(features, centres)[0] == np.argmax(centres.sum(axis=1))]
        x1, x2 = telegraph[np.argmin(telegraph[:, 0])]
        return cls(floor, float(x1), float(x2))

    def is_telegraph(self, trace: Scan) -> bool:
        """Say whether a trace shows tunnelling."""
        x1, x2 = _features(trace, self.floor)
        return x1 >= self.x1 and x2 >= self.x2
