"""Read MATLAB's files of versions 5 to 7. Those of version 7.3 are HDF5."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._limits import MOST_JSON_BYTES, check_bytes
from .._signal import FileSignal
from ._objects import object_signals

# The header ends with two letters whose order gives that of the bytes.
_HEADER_BYTES = 128
# Each variable starts with its type and its length, of four bytes each.
_TAG_BYTES = 8
# The type of a compressed variable, which starts with a tag of its own once it is unpacked.
_COMPRESSED = 15
# This much of a compressed variable is enough to unpack that tag.
_PACKED_TAG_BYTES = 1024


@contextmanager
def open_matlab(file: Path) -> Iterator[list[FileSignal]]:
    """Yield the signals among the variables, and among the fields of structs."""
    from scipy.io import loadmat

    # Like JSON, the file is read whole.
    check_bytes("MATLAB data", _unpacked_bytes(file), MOST_JSON_BYTES)
    with file.open("rb") as stream:
        variables = loadmat(stream, simplify_cells=True)
    signals = object_signals(
        {name: _cells_by_index(value) for name, value in variables.items() if not name.startswith("__")}
    )
    # Lone numbers are settings.
    yield [signal for signal in signals if signal.ndim]


def _cells_by_index(value: object) -> object:
    """Give each cell of a cell array a name: its index, which MATLAB counts from 1."""
    if isinstance(value, dict):
        return {key: _cells_by_index(field) for key, field in value.items()}
    if isinstance(value, np.ndarray) and value.dtype == object and any(np.ndim(cell) for cell in value.flat):
        return {index: _cells_by_index(cell) for index, cell in enumerate(value.flat, 1)}
    return value


def _unpacked_bytes(file: Path) -> int:
    """Return the size that the variables declare, without reading them."""
    total = 0
    with file.open("rb") as stream:
        layout = "<II" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">II"
        while len(tag := stream.read(_TAG_BYTES)) == _TAG_BYTES:
            kind, length = struct.unpack(layout, tag)
            end = stream.tell() + length
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(stream.read(_PACKED_TAG_BYTES), _TAG_BYTES)
                length = struct.unpack(layout, inner)[1]
            total += length
            stream.seek(end)
    return total
