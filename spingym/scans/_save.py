"""Write a Scan to netCDF or CSV."""

import csv
import re
import uuid
from pathlib import Path

import numpy as np

from spingym.errors import InputError

from ._scan import Axis, Scan
from ._spreadsheet import spreadsheet_text
from ._stored_format import VERSION, VERSION_KEY, csv_label, csv_title
from .files import PathLike

# Well within the 256 bytes to which netCDF limits a name.
_LONGEST_KEY = 64
# Rows are formatted in batches, which bounds the memory.
_ROWS_PER_WRITE = 100_000


def save(scan: Scan, path: PathLike) -> None:
    """Write the scan as netCDF 4, or as columns of CSV if the path ends in .csv. `load` reads either back exactly.

    Args:
        scan: What to write, in its own units.
        path: Where. A file of that name is replaced, but only once the new one is complete.

    Examples:
        >>> import tempfile
        >>> from spingym.scans import Axis, load
        >>> scan = Scan([0.1, 0.2, 1.4], (Axis("P1", [0, 10, 20], "mV"),), "current", "nA")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save(scan, f"{folder}/sweep.csv")
        ...     load(f"{folder}/sweep.csv") == scan
        True
    """
    file = Path(path).absolute()
    draft = file.parent / f".{uuid.uuid4().hex}.part"
    try:
        draft.touch()
        try:
            (_write_csv if file.suffix.lower() == ".csv" else _write_netcdf)(scan, draft)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{path}: cannot be written ({cause}). Name a file in a folder that you can write to."
        ) from None


def _write_netcdf(scan: Scan, file: Path) -> None:
    import xarray

    quantities: list[Axis | Scan] = [*scan.axes, scan]
    # netCDF allows few characters in a key, and no key twice. The true names go in attributes.
    keys: list[str] = []
    for quantity in quantities:
        key = re.sub(r"\W", "_", quantity.name[:_LONGEST_KEY], flags=re.ASCII).lstrip("_") or "unnamed"
        while key in keys:
            key += "_"
        keys.append(key)
    attributes = [{"long_name": _one_line(q.name), "units": _one_line(q.unit)} for q in quantities]
    coordinates = {
        key: (key, axis.values, notes) for key, axis, notes in zip(keys, scan.axes, attributes, strict=False)
    }
    variables = {keys[-1]: (keys[:-1], scan.values, attributes[-1])}
    xarray.Dataset(variables, coordinates, {VERSION_KEY: VERSION}).to_netcdf(file, engine="h5netcdf")


def _write_csv(scan: Scan, file: Path) -> None:
    quantities: list[Axis | Scan] = [*scan.axes, scan]
    # The byte-order mark tells Excel that the micro sign is UTF-8.
    with file.open("w", encoding="utf-8-sig", newline="") as stream:
        stream.write(csv_title(scan.values.shape) + "\r\n")
        # Quotes keep a semicolon in a name from starting a cell, and so a formula, in a European spreadsheet.
        labels = [spreadsheet_text(_one_line(csv_label(quantity.name, quantity.unit))) for quantity in quantities]
        csv.writer(stream, quoting=csv.QUOTE_ALL).writerow(labels)
        values = scan.values.ravel()
        for start in range(0, values.size, _ROWS_PER_WRITE):
            part = np.arange(start, min(start + _ROWS_PER_WRITE, values.size))
            places = np.unravel_index(part, scan.values.shape) if scan.ndim else ()
            columns = [*(axis.values[place] for axis, place in zip(scan.axes, places, strict=True)), values[part]]
            csv.writer(stream).writerows(zip(*(column.tolist() for column in columns), strict=True))


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f]", " ", text)
