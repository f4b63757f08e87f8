"""Work out how a text table is written, from its first lines: separator, decimal mark, header and first row."""

import csv
import logging
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from spingym.errors import InputError

from .._spreadsheet import plain_text
from .._units import is_unit

_log = logging.getLogger("spingym.scans")

# Spellings of a missing reading, by numpy, spreadsheets, LabVIEW and the Windows C library.
MISSING = frozenset(
    spelling
    for word in (
        *("", "-", "--", "---", "?", "NaN", "-NaN", "+NaN", "NA", "N/A", "null", "None", "<NA>", "OVLD", "overflow"),
        *("#N/A", "#NV", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!", "#WERT!", "#ZAHL!", "-nan(ind)"),
        *("1.#QNAN", "-1.#QNAN", "1.#IND", "-1.#IND", "1.#INF", "-1.#INF", "Inf", "-Inf", "Infinity", "-Infinity", "∞"),
    )
    for spelling in (word, word.lower(), word.upper())
)
# "#N/A" is a cell, and not a comment.
COMMENT = re.compile(r'\s*"?(?:#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|!|//|```)+')
INLINE_COMMENT = re.compile(r"[ \t]# [^\n]*")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?|\d{1,3}(?:[.,]\d{3})+(?:[.,]\d+)?)")
_GROUPED = {",": re.compile(r"[-+]?\d{1,3}(,\d{3})+\.\d+"), ".": re.compile(r"[-+]?\d{1,3}(\.\d{3})+,\d+")}
_DECORATED = re.compile(r"\(?(?P<number>[-+]?\.?\d[\d.,' ]*(?:[eE][-+]?\d+)?)[-)]?\s*(?P<unit>\D*)")
_THOUSANDS_GAP = re.compile(r"[ '\u2019](?<=\d.)\d{3}")
_ISO_TIME = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d.*")
_TIME_OF_DAY = re.compile(r"\d:\d\d:\d\d")
_WORD_WITH_UNIT = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^()\[\]]*[)\]])?')
# QTLab gives each column a block of comments, which starts with its number.
_QTLAB_NAME = re.compile(r"^# Column \d+:[ \t]*\n(?:#\t.*\n)*?#\tname:(.*)", re.MULTILINE)
_SEPARATORS = (";", "\t", "|", ",")
# Enough lines to outvote a footer, yet few, since those of a matrix are long.
_JUDGED_LINES = 60
# Of long lines, only as many are judged as fit in this many characters.
_JUDGED_CHARACTERS = 20_000
# A longer line is no header, and is not worth splitting in several ways.
_LONGEST_HEADER_CELL = 100_000


@dataclass(frozen=True)
class TextLayout:
    """How a table is written.

    A `separator` of None means runs of blanks, and `first_row` counts lines from 0. `clock` is the column of ISO 8601
    times, where it is the only thing that can be the axis.
    """

    separator: str | None
    decimal: str
    thousands: str | None
    width: int
    numeric: tuple[int, ...]
    first_row: int
    header: Sequence[str] = ()
    units: Sequence[str] = ()
    clock: int | None = None

    def number(self, cell: str) -> float:
        """Return the value of a cell. Raises ValueError if it has none."""
        if cell in MISSING:
            return float("nan")
        return float(cell.replace(self.thousands or "_", "").replace(self.decimal, "."))


def find_layout(lines: Sequence[str]) -> TextLayout:
    """Return the layout of the table that starts in these lines."""
    body = [index for index, line in enumerate(lines) if line.strip(' \t,;|"') and not COMMENT.match(line)]
    judged = [lines[index] for index in body if re.search(r"\d", lines[index])][-_JUDGED_LINES:]
    judged = judged[-max(_JUDGED_CHARACTERS // max(map(len, judged), default=1), 3) :]
    separator = _separator(judged, [lines[index] for index in body[:2]])
    rows = [row for row in (split(line, separator) for line in judged) if any(map(means_a_number, row))]
    if not rows:
        raise InputError("is text with no rows of numbers in it. Check that it is the measurement, and is complete.")
    # Of two widths that are as common, the greater is the table's and the other belongs to a line cut short.
    width = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])[0]
    rows = [row for row in rows if len(row) == width]
    numeric = tuple(
        index
        for index, cells in enumerate(zip(*rows, strict=True))
        if 2 * sum(means_a_number(cell) or cell in MISSING for cell in cells) >= len(rows)
    )
    decimal, thousands = _marks([row[index] for row in rows for index in numeric])
    first_row = _first_row(lines, body, separator, width, numeric)
    header, units = _header(lines[:first_row], separator, width, rows[-1])
    if not header and _numbers_its_columns([split(line, separator) for line in lines[first_row : first_row + 3]]):
        first_row += 1
    return TextLayout(separator, decimal, thousands, width, numeric, first_row, header, units, _clock(rows, numeric))


def _clock(rows: Sequence[list[str]], numeric: Sequence[int]) -> int | None:
    """Return the column of ISO 8601 times, if only one other column holds numbers."""
    if [index for index in numeric if any(row[index] for row in rows)] != list(numeric[:1]):
        return None
    clock = next((index for index, cell in enumerate(rows[0]) if _ISO_TIME.match(cell)), None)
    if clock is None and (stamp := next(filter(_TIME_OF_DAY.search, rows[0]), None)):
        _log.warning("Times such as %r are not read, so the axis counts samples. Write them in ISO 8601.", stamp[:40])
    return clock


def _numbers_its_columns(rows: Sequence[list[str]]) -> bool:
    """Say whether the first row is the "0,1" that pandas writes above a few unnamed columns, and no point."""
    cells = rows[0][1:] if rows[0][0] == "" else rows[0]
    if len(rows) < 3 or cells not in (["0", "1"], ["0", "1", "2"]):
        return False
    try:
        second, third = (float(row[0]) for row in rows[1:])
    except (ValueError, IndexError):
        return False
    if rows[0][0] == "":
        return len(cells) == 2 and (second, third) == (0, 1)
    return "." in rows[1][0] and not (second and math.isclose(third, 2 * second, rel_tol=0.1))


def means_a_number(cell: str) -> bool:
    """Say whether the cell is meant as a number, as "(5)", "1 500" and "3 mV" are. It must never be passed over."""
    if is_number(cell):
        return True
    match = _DECORATED.fullmatch(cell)
    return match is not None and is_number(re.sub("[' ]", "", match["number"])) and is_unit(match["unit"])


def is_number(cell: str) -> bool:
    """Say whether the cell is a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def ungrouped(text: str, separator: str | None) -> str:
    """Drop the blanks or apostrophes between thousands, as in "-1 200,0". Where blanks separate cells, they stay."""
    if not any(mark in text for mark in " '\u2019") or not _THOUSANDS_GAP.search(text):
        return text
    marks = "[ '\u2019]" if separator else "['\u2019]"
    edge = re.escape(separator or " ") + '"\\n\\t'
    number = rf"(?<![^{edge}]) *[-+]?\d{{1,3}}(?:{marks}\d{{3}})+(?=(?:[.,]\d*)? *(?![^{edge}]))"
    return re.sub(number, lambda match: re.sub(rf"(?<=\d){marks}", "", match[0]), text)


def split(line: str, separator: str | None) -> list[str]:
    """Return the cells of a line, without their quotes and blanks."""
    line = ungrouped(INLINE_COMMENT.sub("", line), separator)
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    line = line if separator else " ".join(line.split())
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))]
    except csv.Error:
        return [line]


def _separator(lines: Sequence[str], top: Sequence[str]) -> str | None:
    unquoted = [re.sub(r'"[^"]*"', "0", INLINE_COMMENT.sub("", line)) for line in lines]
    common = [mark for mark in _SEPARATORS if 2 * sum(mark in line for line in unquoted) > len(lines)]
    if "\t" in common and "," in common and all(re.search(r",\t|\t,", line) for line in unquoted[-3:]):
        return ","
    if common[:1] == ["\t"] and sum(bool(re.search(r"^\t|\t\t|\d +[-\d]", line)) for line in unquoted) == len(lines):
        # Tabs that only line the columns up leave the same cells empty in the header too.
        return None if all(len(line.split()) == len(unquoted[-1].split()) for line in top) else "\t"
    if common[:1] != [","]:
        return common[0] if common else None
    words = [line.split() for line in unquoted[-_JUDGED_LINES // 2 :] if "," in line]
    if not all(is_number(word) and word.count(",") <= 1 and word[-1] != "," for row in words for word in row):
        return ","
    if any("." in word for row in words for word in row):
        return ","
    if len(words[-1]) > 1:
        return None
    # "3,14" is one number or two. A header of one name, a leading zero or a minus zero settles it.
    named = bool(top) and not is_number(top[0].strip()) and "," not in top[0] and is_number(top[-1].strip())
    if bool(top) and not is_number(top[0].strip()) and "," in top[0]:
        return ","
    whole = [row[0].partition(",")[0] for row in words]
    fractional = any(re.search(r",0\d|^-0,", row[0]) for row in words)
    return None if fractional or (named and len(set(whole)) < len(whole)) else ","


def _marks(cells: Sequence[str]) -> tuple[str, str | None]:
    """Return the decimal mark and the thousands mark."""
    numbers = [cell for cell in cells if is_number(cell)]
    commas = [cell for cell in numbers if "," in cell]
    points = [cell for cell in numbers if "." in cell]
    for mark, pattern in _GROUPED.items():
        grouped = commas if mark == "," else points
        if commas and points and any(map(pattern.fullmatch, commas)) and all(_in_threes(c, mark) for c in grouped):
            return ("." if mark == "," else ","), mark
    if commas and points:
        raise InputError(f"mixes decimal marks, as in {commas[0]!r} and {points[0]!r}. Export it with one of them.")
    if any(cell.count(",") > 1 for cell in commas):
        return ".", ","
    return ("," if commas else "."), None


def _in_threes(cell: str, mark: str) -> bool:
    return all(len(re.split("[.,]", group)[0]) == 3 for group in cell.split(mark)[1:])


def _first_row(
    lines: Sequence[str], body: Sequence[int], separator: str | None, width: int, numeric: Sequence[int]
) -> int:
    def numbers_in(index: int) -> tuple[int, int]:
        """Count the numbers and the words where a full row has numbers."""
        row = split(lines[index], separator)
        if len(row) < width - (separator is not None and width > 2) or any(row[width:]):
            return 0, 1
        cells = [row[place] for place in numeric if place < len(row) and row[place] not in MISSING]
        count = sum(map(means_a_number, cells))
        return count, len(cells) - count

    def is_row(index: int) -> bool:
        count, words = numbers_in(index)
        # A row with a time in the first cell is a row even if its reading is missing or faulty.
        cells = split(lines[index], separator)
        return (count > 0 and words == 0) or (len(cells) == width > 1 and bool(_ISO_TIME.fullmatch(cells[0])))

    def is_header(index: int) -> bool:
        return numbers_in(index) == (0, len(numeric)) and len(split(lines[index], separator)) >= width

    places = (place for place, index in enumerate(body) if is_row(index))
    # A lone row of numbers above the header is a detail of the export, such as the size of the scan.
    first = next((place for place in places if not any(map(is_header, body[place + 1 : place + 2])) or place > 8), None)
    if first is None:
        raise InputError("has no complete row of numbers. Check that it is the measurement, and is complete.")
    # A row between the header and the table is a faulty row, which must not pass for a title.
    start = first
    while start and numbers_in(body[start - 1])[0]:
        start -= 1
    faulty = start > 0 and is_header(body[start - 1]) and len(numeric) > 1
    return body[start if faulty else first]


def _header(above: Sequence[str], separator: str | None, width: int, row: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the names and the units of the columns, from the nearest lines above that have a cell for each."""
    if len(names := _QTLAB_NAME.findall("\n".join(above))) == width:
        return [name.strip() for name in names], []
    filled = max(index for index, cell in enumerate(row) if cell) + 1
    plain: list[list[str]] = []
    commented: list[list[str]] = []
    for line in above:
        mark = COMMENT.match(line)
        text = line[mark.end() :] if mark and not line.startswith(("#,", "#;", '"')) else line
        text = re.sub(r"^\s*(columns?|fields)\s*:", "", text, flags=re.IGNORECASE) if mark else text
        if not text.strip(' \t,;|"') or text.lower().startswith("sep="):
            continue
        for cells in _splittings(text, separator, loose=bool(mark) or separator is None):
            # A row of x values has no cell for the corner, and R writes none for the row names.
            short = len(cells) == filled - 1 > 2 and not mark and line is above[-1]
            cells = ["", *cells] if short else cells
            # LabVIEW names one more column, which its rows leave out.
            cells = cells[:width] if cells[width:] == ["Comment"] else cells
            if filled <= len(cells) and not any(cells[width:]) and (sum(map(bool, cells)) > 1 or cells[filled - 1]):
                if not any(map(is_number, cells)) or (not mark and _is_x_axis(cells[1:filled])):
                    (commented if mark else plain).append([plain_text(cell) for cell in cells[:width]])
                break
    found = plain or commented
    if len(plain) == 1 and commented and _is_units(plain[0]):
        found = [commented[-1], plain[0]]
    # Origin writes a row of comments below the units.
    if len(found) > 2 and all(found[-2]) and all(map(is_unit, found[-2])) and not _is_units(found[-1]):
        found = found[:-1]
    if len(found) > 1 and _is_units(found[-1]):
        return found[-2], [cell.strip("()[]") for cell in found[-1]]
    return (found[-1] if found else []), []


def _is_x_axis(cells: Sequence[str]) -> bool:
    words = [cell for cell in cells if not is_number(cell) and cell not in MISSING]
    if words and len(cells) > 2 and 4 * len(words) <= len(cells):
        raise InputError(f"has {words[0][:40]!r} in the row of x values, where a number belongs. Correct it.")
    return not words and sum(map(is_number, cells)) > 1


def _splittings(text: str, separator: str | None, loose: bool) -> list[list[str]]:
    splittings = [split(text, separator)] if separator or '"' in text else []
    if loose and len(text) < _LONGEST_HEADER_CELL:
        splittings += [split(text.strip(), mark) for mark in _SEPARATORS if mark in text]
        splittings += [re.split(r"\s{2,}", text.strip()), [word.strip('"') for word in _WORD_WITH_UNIT.findall(text)]]
    return splittings


def _is_units(cells: Sequence[str]) -> bool:
    if all(is_unit(cell) or cell[0] + cell[-1] in ("()", "[]") for cell in cells):
        return True
    known = [cell for cell in cells if cell and is_unit(cell)]
    # Half is enough, as in "DAC steps,nA", unless the unit is one letter: "V" and "T" are common names too.
    return 2 * len(known) > len(cells) or (2 * len(known) == len(cells) and min(map(len, known)) > 1)
