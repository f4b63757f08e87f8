"""The layers with which a policy reads a scan, in numpy. They compute what torch's layers of the same kind do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spingym.scans import Floats


@dataclass(frozen=True, eq=False)
class ScanLayer:
    """One layer of a convolutional network.

    Attributes:
        kind: `convolution`, `dense`, `relu`, `tanh`, `flatten`, `average_pool`, `max_pool`, or `mean` over the image.
        weights: of a convolution (outputs, inputs, rows, columns), or of a dense layer (outputs, inputs).
        biases: of the same, one for each output.
        window: the rows and columns that a pool covers.
        stride: of a convolution or a pool, in rows and columns.
        padding: the rows and columns of zeros that a convolution adds on each side.
    """

    kind: str
    weights: Floats = field(default_factory=lambda: np.empty(0))
    biases: Floats = field(default_factory=lambda: np.empty(0))
    window: tuple[int, int] = (1, 1)
    stride: tuple[int, int] = (1, 1)
    padding: tuple[int, int] = (0, 0)


def _windows(images: Floats, size: Sequence[int], layer: ScanLayer) -> Floats:
    """Return the patch under each output pixel: (image, channel, row, column, patch row, patch column)."""
    rows, columns = layer.padding
    padded = np.pad(images, ((0, 0), (0, 0), (rows, rows), (columns, columns)))
    patches = sliding_window_view(padded, tuple(size), axis=(2, 3))  # type: ignore[call-overload]
    return patches[:, :, :: layer.stride[0], :: layer.stride[1]]


def _convolve(images: Floats, layer: ScanLayer) -> Floats:
    patches = _windows(images, layer.weights.shape[2:], layer)
    channels_last = np.tensordot(patches, layer.weights, axes=((1, 4, 5), (1, 2, 3))) + layer.biases
    return np.moveaxis(channels_last, -1, 1)


# What each kind of layer does to a stack of images, or of feature vectors.
KINDS: dict[str, Callable[[Floats, ScanLayer], Floats]] = {
    "convolution": _convolve,
    "dense": lambda values, layer: values @ layer.weights.T + layer.biases,
    "relu": lambda values, layer: np.maximum(values, 0),
    "tanh": lambda values, layer: np.tanh(values),
    "flatten": lambda values, layer: values.reshape(len(values), -1),
    "average_pool": lambda images, layer: _windows(images, layer.window, layer).mean(axis=(4, 5)),
    "max_pool": lambda images, layer: _windows(images, layer.window, layer).max(axis=(4, 5)),
    "mean": lambda images, layer: images.mean(axis=(2, 3), keepdims=True),
}


def read_scans(layers: Sequence[ScanLayer], scans: np.ndarray) -> Floats:
    """Return the features of one grey image (rows, columns, 1) from 0 to 255, or a row of them for each of several."""
    values = np.moveaxis(scans.reshape(-1, *scans.shape[-3:]), -1, 1) / 255
    for layer in layers:
        values = KINDS[layer.kind](values, layer)
    return values.reshape(*scans.shape[:-3], -1)
