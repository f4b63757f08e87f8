"""Write the part of environments.md that describes each id, from the classes' docstrings."""

import inspect
import re
from pathlib import Path

from spingym.envs import SearchTask, task_class
from spingym.envs.registry import _BUILT_IN

PAGE = Path(__file__).with_name("environments.md")
MARKER = "<!-- What follows is written by describe_environments.py. Change the classes' docstrings. -->"
FAMILY_PAGES = {"donor": "donors", "dots": "dots", "transport": "transport", "qubit": "qubits", "readout": "readout"}


def section(name):
    task = task_class(name)
    text, _, arguments = inspect.getdoc(task).partition("\nArgs:\n")
    summary, *paragraphs = (" ".join(part.split()) for part in text.strip().split("\n\n"))
    options = (
        re.sub(r"^([\w, ]+):", r"Option `\1`:", " ".join(part.split())) for part in re.split(r"\n    (?=\S)", arguments)
    )
    items = (re.sub(r"^([A-Z][\w `,]{2,30}):", r"**\1:**", item) for item in (*paragraphs, *options) if item)
    kind, page = (
        "search" if issubclass(task, SearchTask) else "tune-up",
        FAMILY_PAGES[_BUILT_IN[name].rpartition(".")[2]],
    )
    return f"## {name}\n\n{summary} A {kind}; [more]({page}.md).\n\n" + "".join(f"- {item}\n" for item in items)


def page():
    """Return the page as it should be."""
    return "\n".join((PAGE.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER + "\n", *map(section, _BUILT_IN)))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
