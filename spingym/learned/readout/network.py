"""Run the readout network on shots whose levels are -1 (occupied) and 1 (empty)."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spingym.errors import InputError
from spingym.scans import Floats

from .._runtime import open_network

KIND = "readout"
VERSION = 1
SHIPPED = Path(__file__).with_name("readout.onnx")
# The length of the traces of Struck et al. (2021).
SAMPLES = 495
# The number of traces that `features` makes of each shot.
CHANNELS = 3
# A quieter shot is scaled as if it had this much noise (in half-steps): its blips are plain either way.
_LEAST_NOISE = 0.25
# The mean size of a difference of two normal deviates, in sigma.
_MEAN_DIFFERENCE = 2 / np.sqrt(np.pi)
# This many shots' activations stay in the processor's cache.
_BATCH = 32


def features(shots: NDArray[np.floating]) -> NDArray[np.float32]:
    """Return the network's input for shots of up to 495 samples. Each is an image of one row, padded with zeros.

    The channels are the signal above the occupied level, the same about the shot's own mean, and the half-step. All
    are in units of the shot's noise, in which the best threshold of a blip is linear.
    """
    signal = shots.astype(np.float32) + np.float32(1)
    noise = np.abs(np.diff(signal)).mean(axis=1, keepdims=True) / np.float32(_MEAN_DIFFERENCE)
    half_step = 1 / np.maximum(noise, np.float32(_LEAST_NOISE))
    channels = np.zeros((len(shots), CHANNELS, SAMPLES), np.float32)
    filled = channels[..., : shots.shape[1]]
    filled[:, 0] = signal * half_step
    filled[:, 1] = (signal - signal.mean(axis=1, keepdims=True)) * half_step
    filled[:, 2] = half_step
    return channels[:, :, np.newaxis]


class ReadoutNetwork:
    """A network that tells spin up from spin down in single shots.

    Args:
        weights: the `.onnx` file or the folder that `spingym train readout` wrote. By default, the shipped network.
    """

    def __init__(self, weights: str | os.PathLike[str] | None = None) -> None:
        path = SHIPPED if weights is None else Path(weights).expanduser()
        self._session = open_network(path / SHIPPED.name if path.is_dir() else path, KIND, VERSION)

    def log_odds(self, shots: NDArray[np.floating]) -> Floats:
        """Return the log of the odds of spin up for each row, where both spins are equally common."""
        if shots.ndim != 2 or not 2 <= shots.shape[1] <= SAMPLES:
            raise InputError(f"The network takes rows of 2 to {SAMPLES} samples, not shape {shots.shape}. Bin them.")
        odds = np.empty(len(shots))
        for first in range(0, len(shots), _BATCH):
            (scores,) = self._session.run(None, {"input": features(shots[first : first + _BATCH])})
            odds[first : first + _BATCH] = scores[:, 1] - scores[:, 0]
        return odds
