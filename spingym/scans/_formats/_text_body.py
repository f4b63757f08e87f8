"""Parse the rows of a text table, at the speed of pandas."""

import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from spingym.errors import InputError

from .._limits import MOST_CELLS, MOST_READINGS, check_shape
from .._scan import Floats
from ._text_layout import COMMENT, INLINE_COMMENT, MISSING, Layout, is_number, split

_BLOCK_CHARACTERS = 2**18
# pandas spends a tenth of a millisecond on each column, so numpy is quicker for a wide matrix.
_WIDE = 200
_WIDEST_FOR_PANDAS = 50_000
_WORDY_LINE = re.compile(r'\n(?![-\d])(?:[ \t"]*+[^-+.\d\n,;|][^\n]*|[ \t]+(?=\n))')
_COMMENT_LINE = re.compile(r"\n[ \t]*+[#%!/`][^\n]*")
_NEIGHBOURS = 20


def plain_characters(text: str) -> str:
    """Replace typographic signs and blanks with those of ASCII, and drop what a crash or DOS pads a file with."""
    if not text.isascii():
        for odd, plain in (("\u2212", "-"), ("\u2013", "-"), ("\u00a0", " "), ("\u202f", " "), ("\ufeff", "")):
            text = text.replace(odd, plain)
        text = re.sub("[\uff0b-\uff19]+", lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return text.replace("\0", "").replace("\x1a", "")


def read_rows(file: Path, encoding: str, layout: Layout, exact: bool = False) -> list[Floats] | Floats:
    """Return the numeric columns, as a list or as the rows of one array. `exact` keeps the last bit, slowly."""
    with file.open(encoding=encoding, errors="replace") as stream:
        if layout.width > _WIDE and layout.decimal == "." and not layout.thousands:
            lines = (line for block in _Rows(stream, layout).blocks for line in block.split("\n") if line.strip())
            try:
                return np.loadtxt(lines, delimiter=layout.separator, comments=None, quotechar='"', ndmin=2).T
            except ValueError:
                stream.seek(0)
        if layout.width > _WIDEST_FOR_PANDAS:
            raise InputError(
                f"has {layout.width:,} columns, and not all are plain numbers. Save it with one value a line."
            )
        rows = _Rows(stream, layout)
        try:
            frame = _parse(rows, layout, exact)
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            stream.seek(0)
            raise _first_fault(stream, layout) or error from None
    check_shape("the table", [len(frame)])
    if layout.width > _WIDE:
        return np.array(frame[list(layout.numeric)].to_numpy(float)).T
    columns = [_writable(frame[index].to_numpy(float)) for index in layout.numeric]
    if rows.last_cell and layout.numeric[-1] == layout.width - 1 and _is_cut_short(columns[-1], rows):
        columns[-1][-1] = np.nan
    return columns


class _Rows(io.TextIOBase):
    """The table as a stream, without its header, its comments and its lines of prose."""

    def __init__(self, stream: TextIO, layout: Layout) -> None:
        self._stream, self._layout = stream, layout
        self.blocks = self._blocks()
        self.last_cell = ""
        self.cells_above: list[str] = []

    def read(self, size: int | None = -1, /) -> str:
        """Return the next block, whatever its size."""
        return next(self.blocks, "")

    def _blocks(self) -> Iterator[str]:
        layout = self._layout
        for _ in range(layout.first_row):
            self._stream.readline()
        pattern = _WORDY_LINE if 0 in layout.numeric else _COMMENT_LINE
        before = ""
        while block := self._stream.read(_BLOCK_CHARACTERS):
            block = plain_characters("\n" + block + self._stream.readline())
            block = pattern.sub(lambda line: "" if _is_prose(line[0], layout) else line[0], block)
            if "#" in block:
                block = INLINE_COMMENT.sub("", block)
            if layout.separator and " " in block and '"' not in block:
                block = re.sub(rf" +(?=[{layout.separator}\n])", "", block) if _has_padding(block, layout) else block
            if block and not block.endswith("\n"):
                block = self._ended(block, before)
            before = block
            if block:
                yield block

    def _ended(self, block: str, before: str) -> str:
        """Note the cells around a last line that has no end, and drop it if it stops within a number."""
        *above, last = (before + block).rsplit("\n", _NEIGHBOURS + 1)[1:]
        cells = split(last, self._layout.separator)
        if not cells or re.fullmatch(r"[-+]|[-+]?[\d.,]+[eE][-+]?", cells[-1]):
            return block[: block.rindex("\n") + 1]
        self.last_cell = cells[-1]
        self.cells_above = [split(line, self._layout.separator)[-1] for line in above if line.strip()]
        return block + "\n"


def _has_padding(block: str, layout: Layout) -> bool:
    return " \n" in block or f" {layout.separator}" in block


def _is_prose(line: str, layout: Layout) -> bool:
    if COMMENT.match(line):
        return True
    cells = split(line, layout.separator)
    numbers = sum(map(is_number, cells))
    if all(cell in MISSING for cell in cells):
        # A lone NaN keeps its place in a trace.
        return not line.strip()
    return numbers == 0 or (len(cells) != layout.width and cells[0] not in MISSING and not is_number(cells[0]))


def _parse(rows: _Rows, layout: Layout, exact: bool) -> Any:
    import pandas

    return pandas.read_csv(
        rows,
        sep=layout.separator or r"\s+",
        decimal=layout.decimal,
        thousands=layout.thousands,
        header=None,
        names=range(layout.width),
        index_col=False,
        dtype={index: float if index in layout.numeric else object for index in range(layout.width)}
        if len(layout.numeric) < layout.width
        else float,
        na_values=MISSING,
        keep_default_na=False,
        skipinitialspace=layout.separator != "\t",
        float_precision="round_trip" if exact else None,
        nrows=min(MOST_READINGS, MOST_CELLS // layout.width) + 1,
        engine="c",
    )


def _writable(values: Floats) -> Floats:
    """Take over pandas's buffer, which it hands out read-only."""
    try:
        values.flags.writeable = True
    except ValueError:
        return values.copy()
    return values


def _is_cut_short(values: Floats, rows: _Rows) -> bool:
    """Say whether the last number lost its end, as "1.2e-09" does when it becomes "1.2e-0" or "1.2"."""
    above = values[-_NEIGHBOURS - 1 : -1]
    above = above[np.isfinite(above)]
    if len(above) < 3 or not rows.cells_above or len(rows.last_cell) >= np.median([len(c) for c in rows.cells_above]):
        return False
    return bool(abs(values[-1] - above[-1]) > 3 * np.ptp(above))


def _first_fault(stream: TextIO, layout: Layout) -> InputError | None:
    """Go through the lines slowly, to name the one that pandas stopped at."""
    for number, line in itertools.islice(enumerate(stream, 1), layout.first_row, None):
        line = plain_characters(line.rstrip("\n"))
        if not line.strip() or _is_prose(line, layout):
            continue
        cells = split(line, layout.separator)
        if len(cells) > layout.width:
            return InputError(
                f"line {number} has {len(cells)} cells, and the table has {layout.width}. Correct that line."
            )
        for cell in (cells[index] for index in layout.numeric if index < len(cells)):
            foreign = ({".", ","} - {layout.decimal, layout.thousands}) & set(cell)
            if cell not in MISSING and (foreign or not is_number(cell)):
                return InputError(f"line {number} has {cell[:40]!r} where a number belongs. Correct it, or write NaN.")
    return None
