"""Read .npy and .npz files, and the .npy blobs of a database, without trusting their headers."""

import ast
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from spingym.errors import InputError

from .._limits import MOST_CELLS, MOST_READINGS, check_shape
from .._signal import Array, FileSignal, is_numeric
from ._named_arrays import Stored, container_signals, described

MAGIC = b"\x93NUMPY"
PICKLE_REFUSAL = (
    "holds a pickle, which can run any code when it is opened, so spingym never reads one. "
    "If you trust it, open it yourself and save its arrays with numpy.savez."
)
# numpy's own limit, which keeps the parsing of a header cheap.
_LONGEST_HEADER = 10_000
# A text of more bytes than this is a log, and no name or unit.
_LONGEST_NOTE = 4_096

Header = tuple[tuple[int, ...], np.dtype[Any], bool]


@contextmanager
def open_npy(file: Path) -> Iterator[list[FileSignal]]:
    """Yield the signals of a .npy file."""
    arrays, notes = _contents("signal", lambda: file.open("rb"), file.stat().st_size)
    yield container_signals([described(array, notes) for array in arrays], notes)


@contextmanager
def open_npz(file: Path) -> Iterator[list[FileSignal]]:
    """Yield the signals of a .npz file."""
    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError("is a spreadsheet or an office document. Export the sheet as CSV.")
        if any(name.endswith(".pkl") for name in names):
            raise InputError(PICKLE_REFUSAL)
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError("is a zip archive with no numpy arrays in it. Unpack it, and name the measurement.")
        arrays: list[Stored] = []
        notes: dict[str, object] = {}
        for member in members:
            more_arrays, more_notes = _contents(member.filename[:-4], partial(archive.open, member), member.file_size)
            arrays += more_arrays
            notes |= more_notes
        yield container_signals([described(array, notes) for array in arrays], notes)


def fields_of(
    folder: str, leaf: str, shape: tuple[int, ...], dtype: np.dtype[Any], fetch: Callable[[], Array]
) -> list[Stored]:
    """Return the array if it is numeric, or else its numeric fields if it has any."""
    key = folder + leaf
    if is_numeric(dtype):
        return [Stored(key, shape, fetch, folder=folder)]

    @cache
    def records() -> Array:
        check_shape(repr(key), (*shape, math.ceil(dtype.itemsize / 8)), MOST_CELLS)
        return fetch()

    def field(name: str) -> Array:
        return records()[name]

    numeric = [name for name in dtype.names or () if is_numeric(dtype[name])]
    return [Stored(f"{key}/{name}", shape, partial(field, name), folder=f"{key}/") for name in numeric]


def decode_blob(blob: bytes) -> Array:
    """Return the array in the bytes of a .npy file."""
    if not blob.startswith(MAGIC):
        raise InputError(
            PICKLE_REFUSAL if blob[:1] == b"\x80" else "has a cell that is no array. Choose another --signal."
        )
    start = 10 if blob[6] == 1 else 12
    end = start + int.from_bytes(blob[8:start], "little")
    shape, dtype, fortran = _parse_header(blob[start:end])
    return np.frombuffer(blob, dtype, math.prod(shape), end).reshape(shape, order="F" if fortran else "C")


def _contents(key: str, opener: Callable[[], IO[bytes]], size: int) -> tuple[list[Stored], dict[str, object]]:
    with opener() as stream:
        lead = stream.read(8)
        if not lead.startswith(MAGIC):
            raise InputError(PICKLE_REFUSAL if lead[:1] == b"\x80" else f"{key!r} is no numpy array. Save it again.")
        length = int.from_bytes(stream.read(2 if lead[6] == 1 else 4), "little")
        shape, dtype, _ = _parse_header(stream.read(min(length, _LONGEST_HEADER)))
        present = size - stream.tell()
        needed = math.prod(shape) * dtype.itemsize
    if present < needed:
        check_shape(repr(key), shape, MOST_READINGS)
        raise InputError(f"is truncated: {key!r} needs {needed:,} bytes, and has {present:,}. Copy the file again.")

    def fetch() -> Array:
        with opener() as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    notes: dict[str, object] = {key: fetch()} if math.prod(shape) == 1 and needed <= _LONGEST_NOTE else {}
    return fields_of("", key, shape, dtype, fetch), notes


# Every row of a database column has the same header, and parsing it costs more than the row.
@lru_cache(maxsize=64)
def _parse_header(text: bytes) -> Header:
    try:
        header = ast.literal_eval(
            text[:_LONGEST_HEADER].decode("utf-8", "replace").replace("L,", ",").replace("L)", ")")
        )
        shape = tuple(map(int, header["shape"]))
        dtype = np.lib.format.descr_to_dtype(header["descr"])
    except (SyntaxError, ValueError, KeyError, TypeError):
        raise InputError(
            "is truncated or damaged: the header of an array is unreadable. Copy the file again."
        ) from None
    if dtype.hasobject:
        raise InputError(PICKLE_REFUSAL)
    return shape, dtype, bool(header.get("fortran_order"))
