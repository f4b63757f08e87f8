"""The examples, and the Python in the pages that need no files or instruments of the reader's."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("own_agent", r"[1-9]\d* successes in 10"),
        ("own_goal", "^success"),
        ("own_simulator", r"found (-0\.\d)\d V, truly \1"),
    ],
)
def test_an_example_runs(name, expected):
    command = [sys.executable, ROOT / "examples" / f"{name}.py"]
    assert re.search(expected, subprocess.run(command, capture_output=True, text=True, check=True).stdout)


@pytest.mark.parametrize(
    "page",
    [
        "agents",
        "benchmarks",
        "dots",
        "environments",
        "extending",
        "fits",
        "policies",
        "qubit-analysis",
        "qubits",
        "readout",
        "stress",
        "sweeps",
        "transport",
    ],
)
def test_the_code_in_a_page_runs(page, capsys, own_registries):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8"), re.DOTALL)
    for block in blocks:
        exec(block, {})
    assert len(capsys.readouterr().out.splitlines()) == len(blocks) > 0


def test_every_link_between_pages_leads_somewhere():
    pages = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))]
    assert links
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_the_environments_page_agrees_with_the_classes():
    generator = runpy.run_path(str(ROOT / "docs" / "describe_environments.py"))
    assert generator["page"]() == generator["PAGE"].read_text(encoding="utf-8"), "run docs/describe_environments.py"
