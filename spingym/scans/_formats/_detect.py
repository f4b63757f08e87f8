"""Tell a file's format from its first bytes, and open it with the reader for that format."""

import re
from contextlib import AbstractContextManager
from pathlib import Path

from spingym.errors import InputError

from .._signal import FileSignal
from ..encoding import decode
from ..files import first_bytes
from ._hdf5 import open_hdf5
from ._json import open_json
from ._matlab import open_matlab
from ._numpy import MAGIC, PICKLE_REFUSAL, open_npy, open_npz
from ._qcodes_db import open_database
from ._text import open_text
from ._xarray import open_netcdf

_SQLITE = b"SQLite format 3\0"
_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 may start after a user block, as in MATLAB's files.
_HDF5_OFFSETS = (0, 512, 1024, 2048)
# Enough to reach the last place where HDF5 may start.
_SNIFFED_BYTES = 4096
# Protocol 2 and later, then the usual openings of protocols 0 and 1.
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\(dp\d+\n|\(lp\d+\n|c[\w.]+\n\w+\n[p(q]|[}\]]q[\x00\x01]")
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"]|[-\d][^\]\n]*(,|$)))')
_COMMENTED_JSON = re.compile(r'\s*(?://|#|```)[^\n]*\n\s*(\[\s*)?\{\s*"')
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_FOREIGN = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): "is compressed. Unpack it first.",
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"%PDF", b"II*\0"): "is a picture. Name the data that it was drawn from.",
    (b"\xd0\xcf\x11\xe0",): "is a spreadsheet or an office document. Export the sheet as CSV.",
    (b"\x37\x7f\x06\x82", b"\x37\x7f\x06\x83"): "is the write-ahead log of a database. Name the .db file beside it.",
    (b"version https://git-lfs",): "is a Git LFS pointer, and not the data. Run git lfs pull.",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "is a web page or XML. Download or export the data itself.",
    (b"CDF\x05",): "is netCDF in the CDF-5 variant. Convert it with nccopy -k nc4.",
}


def is_database(file: Path) -> bool:
    """Say whether the file is an SQLite database."""
    return first_bytes(file, len(_SQLITE)) == _SQLITE


def open_file(file: Path, run: int | str | None) -> AbstractContextManager[list[FileSignal]]:
    """Return a context in which the signals of the file can be read."""
    head = first_bytes(file, _SNIFFED_BYTES)
    if head.startswith(_SQLITE):
        return open_database(file, run)
    if not head:
        raise InputError("is empty. Check that the measurement was saved, and that the copy has finished.")
    if run is not None:
        raise InputError("is not a QCoDeS database, so it has no runs. Leave out --run.")
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return open_hdf5(file)
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return open_netcdf(file, "scipy")
    if head.startswith(MAGIC):
        return open_npy(file)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return open_npz(file)
    if head.startswith(b"MATLAB 5"):
        return open_matlab(file)
    if _PICKLE.match(head):
        raise InputError(PICKLE_REFUSAL)
    for marks, cause in _FOREIGN.items():
        if head.startswith(marks):
            raise InputError(cause)
    text = decode(head).rstrip("\0")
    if not text or _CONTROL.search(text):
        raise InputError(
            "is in an unknown format, or is damaged. spingym reads QCoDeS files, qtt JSON, netCDF, HDF5, MATLAB, .npy, "
            ".npz and delimited text."
        )
    # JSON allows no comment, but as text it would pass for a table.
    is_json = _JSON.match(text) or _COMMENTED_JSON.match(text)
    return open_json(file) if is_json else open_text(file)
