"""Text as people, spreadsheets and instruments write it."""

import re

import numpy as np
import pandas
import pytest

from spingym.errors import InputError
from spingym.scans import load


def table(scan, separator=",", header=("B1 (mV)", "current (nA)")):
    rows = [separator.join(map(repr, row)) for row in np.c_[scan.x.values, scan.values].tolist()]
    return "\n".join([separator.join(header), *rows] if header else rows) + "\n"


def after_line(number, extra):
    return lambda text: "\n".join([*text.split("\n")[:number], extra, *text.split("\n")[number:]])


def european(text):
    return text.replace(",", ";").replace(".", ",")


SPELLINGS = {
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "blanks": lambda text: re.sub(r"(?m)^|,", "   ", text),
    "single blanks": lambda text: text.replace(",", " "),
    "padded": lambda text: text.replace(",", " , "),
    "decimal commas": european,
    "decimal commas and tabs": lambda text: european(text).replace(";", "\t"),
    "decimal commas and blanks": lambda text: european(text).replace(";", " "),
    "decimal commas in quotes": lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', european(text)).replace(";", ","),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "separator at each end": lambda text: text.replace("\n", ",\n"),
    "title": lambda text: "Cooldown 7, gate 3\n\n" + text,
    "details": lambda text: "points,81\nfield,0.5\n81\n\n" + text,
    "Excel's separator line": lambda text: "sep=;\n" + european(text),
    "commented header": lambda text: "# taken today\n# " + text,
    "comment under the header": after_line(1, "# warm start"),
    "comment among the rows": after_line(30, "% refilled 2, 3"),
    "comment after a row": lambda text: text.replace("\n-400.0", " # check, 1\n-400.0"),
    "blank rows": after_line(30, "\n  \n,\n"),
    "header again": after_line(30, "B1 (mV),current (nA)"),
    "footer": lambda text: text + "End of data\n",
    "row of units": lambda text: text.replace("B1 (mV),current (nA)", "B1,current\nmV,nA"),
    "units in brackets": lambda text: text.replace("(", "[").replace(")", "]"),
    "units after a slash": lambda text: text.replace(" (", "/").replace(")", ""),
    "units as suffixes": lambda text: text.replace(" (", "_").replace(")", ""),
    "typographic minus": lambda text: text.replace("-", "\N{MINUS SIGN}"),
    "padding of a crash": lambda text: text + "\0" * 500,
    "row numbers": lambda text: "\n".join(f"{n - 1 if n else ''},{row}" for n, row in enumerate(text.splitlines())),
    "a clock": lambda text: "\n".join(f"{1.7e9 + n if n else 'time'},{row}" for n, row in enumerate(text.splitlines())),
    "dates": lambda text: "date," + text.rstrip().replace("\n", "\n2024-03-01 12:00:00,"),
    "remarks": lambda text: "remark," + text.rstrip().replace("\n", "\nfine,"),
    "a constant column": lambda text: "B (T)," + text.rstrip().replace("\n", "\n0.5,"),
}


@pytest.fixture
def read(tmp_path):
    def write_and_load(text, encoding="utf-8", **options):
        (tmp_path / "scan.txt").write_bytes(text.encode(encoding))
        return load(tmp_path / "scan.txt", **options)

    return write_and_load


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_does_not_matter(read, assert_same, line, spelling):
    assert_same(read(SPELLINGS[spelling](table(line))), line)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_does_not_matter(read, line, encoding):
    found = read(table(line, header=("Gâte (µV)", "I")), encoding)
    assert (found.x.name, found.x.unit) == ("Gâte", "µV")
    np.testing.assert_allclose(found.values, line.values)


@pytest.mark.parametrize("spelling", ["tabs", "blanks", "decimal commas", "decimal commas and blanks", "title"])
def test_header_may_be_absent(read, assert_same, line, spelling):
    assert_same(read(SPELLINGS[spelling](table(line, header=()))), line, names=False)


@pytest.mark.parametrize("word", ["", "nan", "NaN", "n/a", "#N/A", "#DIV/0!", "-1.#IND", "inf"])
def test_missing_reading_is_nan(read, line, word):
    found = read(table(line).replace(repr(float(line.values[40])), word))
    np.testing.assert_allclose(found.values, np.where(np.arange(81) == 40, np.nan, line.values))


@pytest.mark.parametrize("row", [0, 1, 40, 80])
@pytest.mark.parametrize("cell", ["about 1", "1.2.3", "(4)", "4-"])
def test_faulty_cell_is_named_with_its_line(read, line, row, cell):
    with pytest.raises(InputError, match=f"line {row + 2} has '{re.escape(cell)}'"):
        read(table(line).replace(repr(float(line.values[row])), cell))


def test_row_with_too_many_cells_is_named(read, line):
    with pytest.raises(InputError, match="line 31 has 3 cells"):
        read(after_line(30, "-505,0,25")(table(line)))


@pytest.mark.parametrize("end", ["-", "-1", "10,", "10,2.0", "10,2.01e", "10,2.01e-", "10,2.01e-0"])
def test_last_line_that_was_cut_short_is_left_out(read, line, end):
    rows = "".join(f"{x},{value * 1e-9:.4e}\n" for x, value in zip(line.x.values, line.values, strict=True))
    np.testing.assert_allclose(read(rows + end).values, line.values * 1e-9, rtol=1e-4)


@pytest.mark.parametrize("text", ["1;1.234,5\n2;999,5\n3;2.000,0\n", '1,"1,234.5"\n2,999.5\n3,"2,000.0"\n'])
def test_thousands_marks(read, text):
    assert read(text).values.tolist() == [1234.5, 999.5, 2000]


def test_mixed_decimal_marks_are_refused(read):
    with pytest.raises(InputError, match="mixes decimal marks"):
        read("1;1,234\n2;1.5\n3;2\n")


@pytest.mark.parametrize("form", ["{}", "{}\n"])
@pytest.mark.parametrize("separator", ["\n", ",", " "])
def test_bare_trace(read, line, form, separator):
    np.testing.assert_allclose(read(form.format(separator.join(map(str, line.values)))).values, line.values)


@pytest.mark.parametrize("header", ["", "current\n"])
def test_one_column_with_decimal_commas(read, line, header):
    np.testing.assert_allclose(read(header + european("\n".join(map(str, line.values)))).values, line.values)


@pytest.mark.parametrize("labels", [("", ""), ("B1 (mV),", "current (nA),")])
def test_table_may_run_along_the_rows(read, assert_same, line, labels):
    rows = [label + ",".join(map(str, row)) for label, row in zip(labels, (line.x.values, line.values), strict=True)]
    assert_same(read("\n".join(rows)), line, names=any(labels))


@pytest.mark.parametrize("shape", [(5, 300), (40, 30), (300, 250)])
@pytest.mark.parametrize("header", [None, "t{}", "{}e-6"])
def test_shots_keep_every_row_and_column(read, shape, header):
    shots = np.random.default_rng(0).normal(size=shape)
    top = [",".join(header.format(n) for n in range(shape[1]))] if header else []
    found = read("\n".join(top + [",".join(map(str, row)) for row in shots]))
    np.testing.assert_allclose(found.values, shots)


def test_corner_of_a_matrix_names_its_axes(read):
    found = read("P2 (V) \\ P1 (mV),1,2,3\n0.1,5,6,4\n0.2,7,9,8\n")
    assert [(axis.name, axis.unit, axis.values.tolist()) for axis in found.axes] == [
        ("P2", "V", [0.1, 0.2]),
        ("P1", "mV", [1, 2, 3]),
    ]


def test_names_x_and_y_outweigh_the_order_of_the_sweep(read, diagram):
    y, x = np.meshgrid(diagram.y.values, diagram.x.values)
    rows = np.c_[x.ravel(), y.ravel(), diagram.values.T.ravel()].tolist()
    np.testing.assert_allclose(read("x,y,z\n" + "\n".join(str(row)[1:-1] for row in rows)).values, diagram.values)


def test_several_signals_are_listed_and_can_be_chosen(read, line):
    text = "B1,left,right\n" + "".join(f"{x},{a},{a * a}\n" for x, a in zip(line.x.values, line.values, strict=True))
    with pytest.raises(InputError, match=r"'left' \(line\), 'right' \(line\).*--signal"):
        read(text)
    with pytest.raises(InputError, match=r"no signal 'middle'.*'left'"):
        read(text, signal="middle")
    np.testing.assert_allclose(read(text, signal="Right").values, line.values**2)


def test_long_file_with_blocks_and_comments(read):
    values = np.random.default_rng(0).normal(size=(60, 2500)).round(4)
    blocks = [f"# row {y}\n" + "".join(f"{y}\t{x}\t{z}\n" for x, z in enumerate(row)) for y, row in enumerate(values)]
    np.testing.assert_allclose(read("\n".join(blocks)).values, values)


@pytest.mark.parametrize("form", ["{} V", "({})", "1 5{}"])
def test_column_of_decorated_numbers_is_never_passed_over(read, form):
    rows = [f"{form.format(y)};{x};{x * y % 7}\n" for y in range(1, 5) for x in range(9)]
    with pytest.raises(InputError, match="line 2 has"):
        read("P2;P1;current\n" + "".join(rows))


@pytest.mark.parametrize(("rows", "columns"), [(5, 9), (6, 8), (3, 4), (40, 5)])
def test_map_without_readings_is_refused(read, rows, columns):
    with pytest.raises(InputError, match="no readings of 'current'"):
        read("P2,P1,current\n" + "".join(f"{y},{x},\n" for y in range(rows) for x in range(columns)))


def test_gap_in_the_x_axis_of_a_matrix_drops_its_column(read):
    found = read("y,1,nan,3,4\n0.1,5,6,4,1\n0.2,7,9,8,3\n")
    assert (found.x.values.tolist(), found.values.tolist()) == ([1, 3, 4], [[5, 4, 1], [7, 8, 3]])


def test_times_of_day_become_seconds(read):
    found = read("when,I (nA)\n" + "".join(f"2024-03-01 12:00:{n / 2:06.3f},{n % 3 + 1}\n" for n in range(4)))
    assert (found.x.values.tolist(), found.x.unit, found.values.tolist()) == ([0, 0.5, 1, 1.5], "s", [1, 2, 3, 1])


def test_trace_on_one_very_long_line(read):
    trace = np.random.default_rng(0).normal(size=30_000)
    np.testing.assert_array_equal(read(",".join(map(str, trace))).values, trace)


def test_names_cannot_steer_a_terminal(read, line):
    assert read(table(line, header=("B1", "I\x1b[2J"))).name == "I [2J"


@pytest.mark.parametrize("index", [False, True])
def test_numbered_header_of_pandas_is_no_point(read, assert_same, line, index):
    assert_same(read(pandas.DataFrame(np.c_[line.x.values, line.values]).to_csv(index=index)), line, names=False)


def test_a_faulty_cell_in_quotes_is_named_too(read, line):
    text = table(line).replace("\n-400.0", '\n"about -400"')
    with pytest.raises(InputError, match="has 'about -400'"):
        read(text)


def test_a_row_of_units_may_hold_an_unknown_one(read, line):
    found = read(table(line).replace("B1 (mV),current (nA)", "B1,current\nDAC steps,nA"))
    assert (found.x.name, found.x.unit, found.name, found.unit) == ("B1", "DAC steps", "current", "nA")
