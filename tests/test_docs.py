"""The code in the manual and in `examples` runs, and prints what the reader is shown.

A `text` block right after a block of code is its output. In it, `...` stands for anything within a line, and a line
of `...` for any number of lines. `<!-- not run -->` marks a block that needs the reader's files or instruments.
"""

import re
import runpy
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
BLOCK = re.compile(
    r"^(?P<not_run><!-- not run -->\n+)?```(?P<language>\w*)\n(?P<code>.*?)^```\n(\n```text\n(?P<shown>.*?)^```$)?",
    re.DOTALL | re.MULTILINE,
)
# Their Python needs the reader's files.
NOT_RUN = ("analysis", "files")


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    shown: str | None


def blocks_of(page):
    """Return the fenced blocks of a page that can run here, each with the output that the page shows for it."""
    found = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [Block(block["language"], block["code"], block["shown"]) for block in found if not block["not_run"]]


def agrees(printed, shown):
    """Say whether the printed text is the shown one, but for blank lines, the width of gaps and each `...`."""

    def lines(text):
        return [" ".join(line.split()) for line in text.splitlines() if line.strip()]

    def pattern(line):
        return r"(.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n"

    says_something = re.search(r"\w", shown)
    matches = re.fullmatch("".join(map(pattern, lines(shown))), "".join(f"{line}\n" for line in lines(printed)))
    return bool(says_something and matches)


def compare(printed, shown):
    assert agrees(printed, shown), f"The reader is shown:\n{shown}\nBut the code prints:\n{printed}"


@pytest.mark.parametrize(
    ("printed", "shown", "expected"),
    [
        ("success  after 51 s\n\n", "success after ... s", True),
        ("a\nb\nc\nd", "a\n...\nd", True),
        ("no_claim after 51 s", "success after ... s", False),
        ("success\nTraceback", "success", False),
        ("success\nafter 51 s", "success ... s", False),
        ("1x2", "1.2", False),
        ("", "success", False),
        ("anything", "...", False),
    ],
)
def test_the_comparison_can_fail(printed, shown, expected):
    assert agrees(printed, shown) is expected


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.stem)
def test_an_example_prints_what_its_docstring_shows(script, capsys, own_registries, tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path))
    docstring = runpy.run_path(str(script), run_name="__main__")["__doc__"]
    compare(capsys.readouterr().out, docstring.partition("It prints:")[2])


def pages_with_python():
    pages = sorted(page for page in DOCS.glob("*.md") if page.stem not in NOT_RUN)
    return [page for page in pages if any(block.language == "python" for block in blocks_of(page))]


@pytest.mark.parametrize("page", pages_with_python(), ids=lambda page: page.stem)
def test_the_python_in_a_page_prints_what_the_page_shows(page, capsys, own_registries, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks_of(page):
        if block.language == "python":
            exec(block.code, {})
            printed = capsys.readouterr().out
            if block.shown is not None:
                compare(printed, block.shown)


def test_every_link_between_pages_leads_somewhere():
    pages = [*ROOT.glob("*.md"), *DOCS.rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))]
    assert links
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_the_environments_page_agrees_with_the_classes():
    generator = runpy.run_path(str(DOCS / "describe_environments.py"))
    assert generator["page"]() == generator["PAGE"].read_text(encoding="utf-8"), "run docs/describe_environments.py"
