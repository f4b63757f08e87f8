"""Write the part of environments.md that describes each id, from the classes' docstrings."""

import inspect
import re
from pathlib import Path

from spingym.envs import SearchTask, task_class, task_names

PAGE = Path(__file__).with_name("environments.md")
MARKER = "<!-- What follows is written by describe_environments.py. Change the classes' docstrings. -->"
FAMILY_PAGES = {
    "donor": "donors",
    "dots": "dots",
    "transport": "transport",
    "qubit": "qubits",
    "readout": "readout",
    "array": "arrays",
}


def section(name):
    task = task_class(name)
    text, _, arguments = inspect.getdoc(task).partition("\nArgs:\n")
    summary, *paragraphs = (" ".join(part.split()) for part in text.strip().split("\n\n"))
    options = (
        re.sub(r"^([\w, ]+):", r"Option `\1`:", " ".join(part.split())) for part in re.split(r"\n    (?=\S)", arguments)
    )
    items = (re.sub(r"^([A-Z][\w `,]{2,30}):", r"**\1:**", item) for item in (*paragraphs, *options) if item)
    kind = "search" if issubclass(task, SearchTask) else "tune-up"
    page = FAMILY_PAGES[task.__module__.split(".")[2]]
    links = f"See [its picture](gallery.md#{name.lower()}) and [its device]({page}.md)."
    return f"## {name}\n\n{summary} It is a {kind}. {links}\n\n" + "".join(f"- {item}\n" for item in items)


def built_in_names():
    return [name for name in task_names(every_version=True) if task_class(name).__module__.startswith("spingym.envs.")]


def page():
    """Return the page as it should be."""
    written = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
    return "\n".join((written + MARKER + "\n", *map(section, built_in_names())))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
