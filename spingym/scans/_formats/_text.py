"""Read delimited text, as columns or as a matrix. Legacy QCoDeS .dat files and those of `save` are kinds of it."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from spingym.errors import InputError

from .._limits import MOST_CELLS, MOST_READINGS, MOST_TEXT_BYTES, check_bytes, check_shape
from .._scan import Floats
from .._signal import Column, FileSignal, RawReadings
from .._stored_format import CSV_LABEL, CSV_TITLE, check_version
from .._units import name_and_unit, stated_unit
from ..encoding import encoding_of
from ..files import first_bytes
from ._gnuplot import gnuplot_header, gnuplot_signals
from ._matrix import WIDEST_TABLE, block_signals, is_ordered, matrix_signal
from ._table import table_signals
from ._text_body import plain_characters, read_rows
from ._text_layout import MISSING, TextLayout, find_layout, is_number, split

_log = logging.getLogger("spingym.scans")

# Enough to get past a long header, which is where letters outside ASCII stand.
_ENCODING_BYTES = 2**18
# The first piece that is read. It holds the header and some rows of most tables.
_HEAD_CHARACTERS = 2**14
# The head grows until it holds this many lines that start with a number, or reaches its limit.
_HEAD_ROWS = 6
# A file with no numbers in this many characters is no table.
_LONGEST_HEAD = 2**22
# A trace of 10 million samples on one line.
_LONGEST_LINE = 2**28
_ROW_START = re.compile(r'^[ \t",;]*[-+.]?\d', re.MULTILINE)
_CORNER = re.compile(r"\s*\\\s*|\s+/\s+|(?<=[)\]])/|(?<=^\w)/(?=\w$)")


@contextmanager
def open_text(file: Path) -> Iterator[list[FileSignal]]:
    """Yield the signals of a text file."""
    size = file.stat().st_size
    check_bytes("text", size, MOST_TEXT_BYTES)
    encoding = encoding_of(first_bytes(file, _ENCODING_BYTES))
    lines = _head(file, encoding)
    layout = find_layout(lines)
    row_bytes = sum(len(line) + 1 for line in lines[layout.first_row :]) / (len(lines) - layout.first_row)
    # Later rows may be longer than the first, so only an estimate far past the limit refuses the file unread.
    rows = int(size / row_bytes / (2 if "16" in encoding else 1) / 1.5)
    check_shape("the table", [rows], MOST_READINGS)
    check_shape("the table", [rows, layout.width], MOST_CELLS)
    if saved := CSV_TITLE.match(lines[0]):
        check_version(saved["version"])
    columns = read_rows(file, encoding, layout, lines, exact=bool(saved))
    if saved and (signal := _saved_signal(saved["shape"], layout, columns)):
        yield [signal]
    elif header := gnuplot_header(lines, layout.separator, len(columns)):
        yield gnuplot_signals(header, columns, file)
    else:
        yield _signals(layout, columns, lines)


def _head(file: Path, encoding: str) -> list[str]:
    text = ""
    with file.open(encoding=encoding, errors="replace") as stream:
        while len(text) < _LONGEST_HEAD and (more := stream.read(max(_HEAD_CHARACTERS, len(text)))):
            rest = stream.readline(_LONGEST_LINE)
            if len(rest) == _LONGEST_LINE:
                raise InputError(
                    f"has a line past the size limit of {_LONGEST_LINE:,} characters. Write a value a line."
                )
            text += plain_characters(more + rest)
            if len(_ROW_START.findall(text)) >= _HEAD_ROWS:
                break
    return text.removesuffix("\n").split("\n")


def _signals(layout: TextLayout, columns: Sequence[Floats] | Floats, lines: Sequence[str]) -> list[FileSignal]:
    def cell(cells: Sequence[str], index: int) -> str:
        return cells[index] if index < len(cells) else ""

    labels = [cell(layout.header, index) for index in layout.numeric]
    if layout.clock is not None:
        measured = _column(labels[0] or "signal", columns[1], cell(layout.units, layout.numeric[0]))
        return [FileSignal.of(measured, [Column("time", columns[0], "s")])]
    if signal := _labelled_matrix(layout, labels, columns):
        return [signal]
    if not any(labels):
        block = np.asarray(columns).T
        filled = np.flatnonzero(np.isfinite(block).any(axis=0))
        block = block[:, : filled[-1] + 1] if filled.size else block
        rows = [split(line, layout.separator) for line in lines[layout.first_row :][: WIDEST_TABLE + 1] if line.strip()]
        if 0 not in layout.numeric and len(rows) == len(block) < block.shape[1]:
            return table_signals([_column(row[0], values) for row, values in zip(rows, block, strict=True)])
        return block_signals(block[np.isfinite(block).any(axis=1)] if block.shape[1] > 1 else block)
    named = [
        _column(label or f"column {index + 1}", values, cell(layout.units, index))
        for index, label, values in zip(layout.numeric, labels, columns, strict=True)
    ]
    counts = Counter(column.name for column in named)
    named = [replace(c, name=f"{c.name} {n}") if counts[c.name] > 1 else c for n, c in enumerate(named, 1)]
    return table_signals(named)


def _column(label: str, values: Floats, unit: str = "") -> Column:
    name, unit = name_and_unit(label, label, stated_unit(unit))
    return Column(name, values, unit)


def _labelled_matrix(
    layout: TextLayout, labels: Sequence[str], columns: Sequence[Floats] | Floats
) -> FileSignal | None:
    """Read a table whose header holds the x axis, or numbers its many columns as in "t0, t1, t2"."""
    count = max((index + 1 for index, label in enumerate(labels) if label), default=0)
    corner, *top = labels[:count] or [""]
    if sum(map(is_number, top)) >= 2 and all(is_number(cell) or cell in MISSING for cell in top):
        names = _CORNER.split(corner, maxsplit=1)
        y = _column(names[0] or "y", np.asarray(columns[0]))
        x = _column(names[1] if len(names) > 1 else "x", np.array([layout.number(cell) for cell in top]))
        if not is_ordered(x.values):
            _log.warning("The first row, after %r, is assumed to hold the x axis, though it is no sweep.", corner[:40])
        return matrix_signal(np.asarray(columns[1:count]).T, [y, x])
    stems = [re.sub(r"\d+", "#", label) for label in labels[:count]]
    if len(top) > 2 * WIDEST_TABLE and len(set(stems[1:])) == 1 and "#" in stems[1]:
        if stems[0] == stems[1]:
            return matrix_signal(np.asarray(columns[:count]).T, [None, None])
        across = Column(stems[1].partition("#")[0].strip(" _") or "column", np.arange(len(top)))
        return matrix_signal(np.asarray(columns[1:count]).T, [_column(corner or "row", np.asarray(columns[0])), across])
    return None


def _saved_signal(declared: str, layout: TextLayout, columns: Sequence[Floats] | Floats) -> FileSignal | None:
    """Return the signal of a file that `save` wrote, or None if it has been edited out of shape since."""
    shape = tuple(int(length) for length in re.findall(r"\d+", declared))
    if not len(columns) == len(layout.header) == len(shape) + 1 or len(columns[0]) != math.prod(shape):
        return None
    named = []
    for label, values in zip(layout.header, columns, strict=True):
        match = CSV_LABEL.fullmatch(label)
        named.append(Column(match["name"] if match else label, values.reshape(shape), match["unit"] if match else ""))
    *meshes, signal = named
    axes = []
    for dimension, mesh in enumerate(meshes):
        edge = mesh.values[tuple(slice(None if d == dimension else 1) for d in range(len(shape)))]
        if not np.array_equal(np.broadcast_to(edge, shape), mesh.values, equal_nan=True):
            return None
        axes.append(replace(mesh, values=edge.copy()))
    return FileSignal(signal.name, signal.unit, len(shape), lambda: RawReadings(signal.values, axes), verbatim=True)
