"""Read the header of a legacy QCoDeS .dat file, and the units in the snapshot beside it."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._scan import Floats
from .._signal import Column, FileSignal
from .._units import stated_unit
from ..encoding import decode
from ._legacy import legacy_name
from ._text_layout import split

# A station's snapshot is under a megabyte. It only adds units, so a far larger one is passed over.
_MOST_SNAPSHOT_BYTES = 2**25
_SEPARATOR = re.compile(r"[\t,; ]+")


@dataclass(frozen=True)
class GnuplotHeader:
    """The ids and the labels of the columns, of which the first `ndim` are setpoints."""

    ids: list[str]
    labels: list[str]
    ndim: int


def gnuplot_header(lines: Sequence[str], separator: str | None, width: int) -> GnuplotHeader | None:
    """Return the header, if the file starts with the three comments of this format: ids, labels and shape."""
    top = [line.strip() for line in lines[:12] if line.strip()][:3]
    # A spreadsheet that saves the file again quotes the cells in its own way.
    top = ["\t".join(split(line, separator)) if line.startswith('"') else line for line in top]
    if len(top) < 3 or not all(line.startswith("#") for line in top):
        return None
    ids, labels, shape = (line[1:].strip("\t,; ") for line in top)
    keys = [key.strip() for key in (ids.split("\t") if "\t" in ids else _SEPARATOR.split(ids))]
    quoted = re.findall(r'"((?:[^"\\]|\\.)*)"', labels)
    if len(quoted) != len(keys):
        quoted = [label.strip('" ') for label in labels.split("\t")]
    lengths = _SEPARATOR.split(shape)
    if len(lengths) < len(keys) == len(quoted) <= width and all(length.isdecimal() for length in lengths):
        return GnuplotHeader(keys, quoted, len(lengths))
    return None


def gnuplot_signals(header: GnuplotHeader, values: Sequence[Floats] | Floats, file: Path) -> list[FileSignal]:
    """Return a signal for each column after the setpoints."""
    snapshot = _snapshot(file.with_name("snapshot.json"))
    columns = []
    for key, label, stored in zip(header.ids, header.labels, values, strict=False):
        name, unit = legacy_name(key, {"label": label})
        columns.append(Column(name, stored, unit or _snapshot_unit(snapshot, key)))
    measured = zip(columns[header.ndim :], header.labels[header.ndim :], strict=True)
    return [replace(FileSignal.of(column, columns[: header.ndim]), aliases=(label,)) for column, label in measured]


def _snapshot(file: Path) -> Any:
    try:
        if file.is_file() and file.stat().st_size <= _MOST_SNAPSHOT_BYTES:
            return json.loads(decode(file.read_bytes()))
    except (OSError, ValueError, RecursionError):
        pass
    return {}


def _snapshot_unit(snapshot: Any, key: str) -> str:
    """Return the unit of the array with this id, or else the one that all parameters of that name agree on."""
    array = _within(snapshot, "arrays", key) or _within(snapshot, "__dataset_metadata", "arrays", key)
    if unit := legacy_name(key, array)[1]:
        return unit
    units = {
        stated_unit(parameter.get("unit"), parameter.get("units"))
        for names, parameter in _parameters(snapshot)
        if key.removesuffix("_set") in names
    } - {""}
    return units.pop() if len(units) == 1 else ""


def _parameters(snapshot: Any) -> Iterator[tuple[tuple[str, str], dict[str, Any]]]:
    for station in (_within(snapshot, "station"), _within(snapshot, "snapshot")):
        for instrument in _within(station, "instruments"):
            for name in _within(station, "instruments", instrument, "parameters"):
                yield (name, f"{instrument}_{name}"), _within(station, "instruments", instrument, "parameters", name)


def _within(node: Any, *keys: str) -> dict[str, Any]:
    for key in keys:
        node = node.get(key) if isinstance(node, dict) else None
    return node if isinstance(node, dict) else {}
