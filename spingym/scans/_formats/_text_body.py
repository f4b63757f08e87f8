"""Parse the rows of a text table, at the speed of pandas."""

import contextlib
import io
import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from spingym.errors import InputError

from .._limits import MOST_CELLS, MOST_READINGS, check_shape
from .._scan import Floats
from ..files import first_bytes
from ._text_layout import COMMENT, INLINE_COMMENT, MISSING, TextLayout, is_number, means_a_number, split, ungrouped

# Text is cleaned in pieces of this size, which stay in the processor's cache.
_BLOCK_CHARACTERS = 2**18
# pandas spends a tenth of a millisecond on each column, which a trace written on one line cannot afford.
_WIDEST_FOR_PANDAS = 20_000
# Past this, the columns are handed on as one array.
_WIDE = 200
_WORDY_LINE = re.compile(r'\n(?![-\d])(?:[ \t"]*+[^-+.\d\n,;|][^\n]*|[ \t]+(?=\n))')
_COMMENT_LINE = re.compile(r"\n[ \t]*+[#%!/`][^\n]*")
_UNFINISHED_NUMBER = re.compile(r"[-+]|[-+]?[\d.,]+[eE][-+]?")
# Enough of the end to hold a footer and the rows before it.
_TAIL_BYTES = 2**13
# The last number is compared with this many before it, to see if it was cut short.
_NEIGHBOURS = 20


def plain_characters(text: str) -> str:
    """Replace typographic signs and blanks with those of ASCII, and drop what a crash or DOS pads a file with."""
    if not text.isascii():
        for odd, plain in (("\u2212", "-"), ("\u2013", "-"), ("\u00a0", " "), ("\u202f", " "), ("\ufeff", "")):
            text = text.replace(odd, plain)
        text = re.sub("[\uff08-\uff19]+", lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return text.replace("\0", "").replace("\x1a", "") if "\0" in text or "\x1a" in text else text


def read_rows(file: Path, encoding: str, layout: TextLayout, head: Sequence[str], exact: bool) -> list[Floats] | Floats:
    """Return the numeric columns, after the clock if there is one. `exact` keeps the last bit of each number."""
    if layout.width > _WIDEST_FOR_PANDAS:
        return _very_wide(file, encoding, layout)
    tail = _tail(file, encoding)
    frame = None
    if _needs_no_cleaning(file, encoding, layout, head, tail):
        # Given a path, pandas parses the bytes as they are, on several threads.
        with contextlib.suppress(ValueError):
            frame = _parse(file.absolute(), layout, exact, skiprows=layout.first_row, encoding_errors="replace")
    if frame is None:
        with file.open(encoding=encoding, errors="replace") as stream:
            most = min(MOST_READINGS, MOST_CELLS // layout.width)
            try:
                frame = _parse(_Cleaned(stream, layout), layout, exact, nrows=most + 1)
            except ValueError as error:
                stream.seek(0)
                raise _first_fault(stream, layout) or error from None
    _check_rows(len(frame), layout)
    if layout.width > _WIDE:
        return _writable((frame if len(layout.numeric) == layout.width else frame[list(layout.numeric)]).to_numpy()).T
    columns = [_writable(frame[index].to_numpy()) for index in layout.numeric]
    if layout.numeric[-1] == layout.width - 1 and _is_cut_short(columns[-1], tail, layout):
        columns[-1][-1] = np.nan
    return columns if layout.clock is None else [_seconds(frame[layout.clock]), *columns]


def _seconds(times: Any) -> Floats:
    import pandas

    parsed = pandas.to_datetime(times, format="ISO8601", utc=True, errors="coerce")
    return np.array((parsed - parsed.min()).dt.total_seconds())


def _check_rows(count: int, layout: TextLayout) -> None:
    check_shape("the table", [count])
    check_shape("the table", [count, layout.width], MOST_CELLS)


def _tail(file: Path, encoding: str) -> str:
    """Return the last lines. They start at a whole character in any of the encodings."""
    mark = first_bytes(file, 4 if encoding == "utf-32" else 2) if encoding in ("utf-16", "utf-32") else b""
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - _TAIL_BYTES, 0) // 4 * 4)
        text = (mark + stream.read(2 * _TAIL_BYTES)).decode(encoding, "replace")
    return re.sub(r"\A[^\r\n]*|\r\n?", "\n", text)


def _needs_no_cleaning(file: Path, encoding: str, layout: TextLayout, head: Sequence[str], tail: str) -> bool:
    """Say whether pandas can take the file as it is. Dirt that this overlooks makes pandas fail, and not misread."""
    if encoding.startswith(("utf-16", "utf-32")) or re.search(rb"\r[^\n]|\0", first_bytes(file, _TAIL_BYTES)):
        return False
    if any(line.count('"') % 2 for line in head[: layout.first_row]) or "\0" in tail or 0 not in layout.numeric:
        return False
    if _WORDY_LINE.search("\n".join(["", *head[layout.first_row :]])) or _ends_within_a_number(tail, layout):
        return False
    if _WORDY_LINE.search(tail):
        return False
    # A line takes two bytes or more, so only a large file needs its lines counted.
    if file.stat().st_size // 2 > min(MOST_READINGS, MOST_CELLS // layout.width):
        with file.open("rb") as stream:
            blocks = iter(lambda: stream.read(_BLOCK_CHARACTERS), b"")
            _check_rows(
                sum(np.count_nonzero(np.frombuffer(block, "u1") == ord("\n")) for block in blocks) - len(head), layout
            )
    return True


class _Cleaned(io.TextIOBase):
    """The table as a stream, without its header, its comments and its lines of prose."""

    def __init__(self, stream: TextIO, layout: TextLayout) -> None:
        self._blocks = _cleaned_blocks(stream, layout)

    def read(self, size: int | None = -1, /) -> str:
        """Return the next block, whatever its size."""
        return next(self._blocks, "")


def _cleaned_blocks(stream: TextIO, layout: TextLayout) -> Iterator[str]:
    for _ in range(layout.first_row):
        stream.readline()
    pattern = _suspect_lines(layout)
    while block := stream.read(_BLOCK_CHARACTERS):
        block = ungrouped(plain_characters("\n" + block + stream.readline()), layout.separator)
        block = pattern.sub(lambda line: "" if _is_prose(line[0], layout) else line[0], block)
        if "#" in block:
            block = INLINE_COMMENT.sub("", block)
        if layout.separator and " " in block and (" \n" in block or f" {layout.separator}" in block):
            block = re.sub(rf"(?<! ) ++(?=[{layout.separator}\n])", "", block)
        if _ends_within_a_number(block, layout):
            block = block[: block.rindex("\n")]
        yield block + "\n"


def _suspect_lines(layout: TextLayout) -> re.Pattern[str]:
    """Return the pattern for the lines that may be prose. Where rows start with text, only comments stand out."""
    return _WORDY_LINE if 0 in layout.numeric else _COMMENT_LINE


def _is_prose(line: str, layout: TextLayout) -> bool:
    if COMMENT.match(line):
        return True
    cells = split(line.removeprefix("\n"), layout.separator)
    if all(cell in MISSING for cell in cells):
        # A lone NaN keeps its place in a trace.
        return not line.strip()
    if not any(map(means_a_number, cells)):
        return layout.width > 1 or not re.search(r"\d", line)
    return len(cells) != layout.width and cells[0] not in MISSING and not means_a_number(cells[0])


def _parse(source: Path | _Cleaned, layout: TextLayout, exact: bool, **options: Any) -> Any:
    import pandas

    # Earlier releases round the last bit wrongly unless asked, and later ones deprecate asking.
    if exact and tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"
    numeric = set(layout.numeric)
    types = {index: float if index in numeric else object for index in range(layout.width)}
    with warnings.catch_warnings():
        # pandas only warns when it drops the surplus cells of a first row.
        warnings.simplefilter("error", pandas.errors.ParserWarning)
        try:
            return pandas.read_csv(
                source,
                sep=layout.separator or r"\s+",
                decimal=layout.decimal,
                thousands=layout.thousands,
                header=None,
                names=range(layout.width),
                index_col=False,
                dtype=float if len(numeric) == layout.width else types,
                na_values=_missing_words(),
                keep_default_na=False,
                skipinitialspace=layout.separator != "\t",
                compression=None,
                **options,
            )
        except pandas.errors.ParserWarning as warning:
            raise ValueError(warning) from None


def _missing_words() -> set[str]:
    """Leave out the words that are numbers too, for which pandas would search every parsed value."""
    return {word for word in MISSING if word.lstrip("-").lower() not in ("inf", "infinity")}


def _very_wide(file: Path, encoding: str, layout: TextLayout) -> Floats:
    rows = []
    with file.open(encoding=encoding, errors="replace") as stream:
        for block in _cleaned_blocks(stream, layout):
            for line in filter(str.strip, block.split("\n")):
                cells = split(line.replace(layout.decimal, ".") if layout.separator != "," else line, layout.separator)
                if len(cells) > layout.width:
                    raise InputError(f"has a row of {len(cells)} cells, and the table has {layout.width}. Correct it.")
                cells += [""] * (layout.width - len(cells))
                rows.append(np.array(["nan" if cells[n] in MISSING else cells[n] for n in layout.numeric], float))
                _check_rows(len(rows), layout)
    return np.array(rows).T


def _writable(values: Floats) -> Floats:
    """Take over pandas's buffer, which it hands out read-only."""
    try:
        values.flags.writeable = True
    except ValueError:
        return values.copy()
    return values


def _ends_within_a_number(text: str, layout: TextLayout) -> bool:
    cells = split(text.rpartition("\n")[2], layout.separator)
    return bool(cells) and _UNFINISHED_NUMBER.fullmatch(cells[-1]) is not None


def _is_cut_short(values: Floats, tail: str, layout: TextLayout) -> bool:
    """Say whether the last number lost its end, as "1.2e-09" does when it becomes "1.2e-0" or "1.2"."""
    *above, last = (split(line, layout.separator) for line in plain_characters(tail).split("\n")[-_NEIGHBOURS - 1 :])
    lengths = [len(cells[-1]) for cells in above if len(cells) == layout.width]
    neighbours = values[-_NEIGHBOURS - 1 : -1]
    neighbours = neighbours[np.isfinite(neighbours)]
    if len(last) != layout.width or not is_number(last[-1]) or min(len(lengths), len(neighbours)) < 3:
        return False
    return bool(len(last[-1]) < np.median(lengths) and abs(values[-1] - neighbours[-1]) > 3 * np.ptp(neighbours))


def _first_fault(stream: TextIO, layout: TextLayout) -> InputError | None:
    """Go through the lines slowly, to name the one that pandas stopped at."""
    for number, line in itertools.islice(enumerate(stream, 1), layout.first_row, None):
        line = plain_characters(line.rstrip("\n"))
        if not line.strip() or (_suspect_lines(layout).match("\n" + line) and _is_prose(line, layout)):
            continue
        cells = split(line, layout.separator)
        if len(cells) > layout.width:
            return InputError(f"line {number} has {len(cells)} cells, and the table has {layout.width}. Correct it.")
        for cell in (cells[index] for index in layout.numeric if index < len(cells)):
            foreign = ({".", ","} - {layout.decimal, layout.thousands}) & set(cell)
            if cell not in MISSING and (foreign or not is_number(cell)):
                return InputError(f"line {number} has {cell[:40]!r} where a number belongs. Correct it, or write NaN.")
    return None
