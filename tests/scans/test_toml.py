"""TOML as Windows saves it."""

import pytest

from spingym.errors import InputError
from spingym.scans import read_toml

TEXT = '# 20 µs\nname = "Gâte"\npath = \'C:\\new\\lab.db\'\nnote = "one\\ntwo"\n[limits]\nlow = -1.5\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "lab.toml").write_bytes(TEXT.replace("\n", end).encode(encoding))
    expected = {"name": "Gâte", "path": "C:\\new\\lab.db", "note": "one\ntwo", "limits": {"low": -1.5}}
    assert read_toml(tmp_path / "lab.toml") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('a = 1\npath = "C:\\Users\\lab.db"', "line 2.*single quotes"),
        ('a = 1\npath = "C:\\new\\test.db"', "line 2.*single quotes"),
        ('path = "data\\run.db"', "single quotes"),
        ("name = \u201cB1\u201d", "curly quotes"),
        ("low = 1,5", "with a point"),
        ("low = ", "not valid TOML"),
        ("a = " + "[" * 5000, "nest too deeply"),
        ("#" * (2**20 + 1), "over 1 MiB"),
        ("SQLite format 3\0", "not text"),
    ],
    ids=lambda value: value[:20],
)
def test_cause_is_named(tmp_path, text, cause):
    (tmp_path / "lab.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_toml(tmp_path / "lab.toml")


def test_escaped_backslashes_are_a_path(tmp_path):
    (tmp_path / "lab.toml").write_text('path = "C:\\\\new\\\\lab.db"')
    assert read_toml(tmp_path / "lab.toml") == {"path": "C:\\new\\lab.db"}
