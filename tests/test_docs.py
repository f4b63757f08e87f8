"""The code in the manual and in `examples` runs, and prints what the reader is shown. docs/follow.py has the rules."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from spingym.analysis.kinds import BUILT_IN

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
reader = SimpleNamespace(**runpy.run_path(str(DOCS / "follow.py")))
environments = SimpleNamespace(**runpy.run_path(str(DOCS / "describe_environments.py")))


@pytest.fixture
def empty_folder(tmp_path, monkeypatch, own_registries):
    """Work where a reader would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path))


def compare(printed, shown):
    assert reader.agrees(printed, shown), f"The reader is shown:\n{shown}\nBut the code prints:\n{printed}"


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
        ("success", "", False),
        ("anything", "...", False),
    ],
)
def test_the_comparison_can_fail(printed, shown, expected):
    assert reader.agrees(printed, shown) is expected


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.stem)
def test_an_example_prints_what_its_docstring_shows(script, capsys, empty_folder):
    docstring = runpy.run_path(str(script), run_name="__main__")["__doc__"]
    compare(capsys.readouterr().out, docstring.split("It prints:")[1])


def python_in(page):
    return [block for block in reader.blocks_of(page) if block.language == "python"]


@pytest.mark.parametrize("page", list(filter(python_in, sorted(DOCS.glob("*.md")))), ids=lambda page: page.stem)
def test_the_python_in_a_page_prints_what_the_page_shows(page, empty_folder):
    for block in python_in(page):
        compare(reader.run_block(block, {}), block.shown)


@pytest.mark.parametrize("page", sorted(reader.TUTORIALS.glob("*.md")), ids=lambda page: page.stem)
def test_a_tutorial_prints_and_draws_what_it_shows(page, empty_folder):
    for block, printed in reader.follow(page):
        compare(printed, block.shown)
    pictures = reader.pictures_of(page)
    assert pictures
    assert [name for name, file in pictures.items() if file is None] == []


def test_the_gallery_has_a_figure_of_every_environment_and_every_kind():
    wanted = {f"environments/{name}.png" for name in environments.built_in_names()}
    wanted |= {f"analyses/{kind}.png" for kind in BUILT_IN}
    shown = re.findall(r"\]\(figures/([^)]+)\)", (DOCS / "gallery.md").read_text(encoding="utf-8"))
    assert sorted(shown) == sorted(wanted), "add it to docs/draw_gallery.py and docs/gallery.md"


def test_every_link_between_pages_leads_somewhere():
    pages = [*ROOT.glob("*.md"), *DOCS.rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))]
    assert links
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_the_environments_page_agrees_with_the_classes():
    assert environments.page() == environments.PAGE.read_text(encoding="utf-8"), "run docs/describe_environments.py"
