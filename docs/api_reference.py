"""Write the pages of the API reference, which describe every public name from its docstring."""

import functools
import importlib
import inspect
import re
from pathlib import Path

import spingym

PACKAGE = Path(spingym.__file__).parent
# The reference's chapters, with what each is for.
CHAPTERS = {
    "spingym": "The everyday names, straight from the package",
    "spingym.experiments": "Play episodes, benchmarks, stress tests, sweeps and runs; train networks",
    "spingym.envs": "Environments, tasks, goals and judges",
    "spingym.agents": "Search agents and recipes",
    "spingym.procedures": "The lab's steps, as plans",
    "spingym.devices": "Requests, the guard, instruments and simulators",
    "spingym.analysis": "Find and fit what a scan shows",
    "spingym.scans": "The Scan, and reading and writing files",
    "spingym.vector": "Many environments at once, for training",
    "spingym.learned": "The shipped networks and policies",
    "spingym.errors": "What can be raised",
    "spingym.cli": "The command line, from Python",
}


@functools.cache
def public_names():
    """Return what each package offers, by name. A name is public if it stands in an `__all__`."""
    folders = [file.parent.relative_to(PACKAGE.parent).parts for file in PACKAGE.rglob("__init__.py")]
    packages = {".".join(parts) for parts in folders} | {"spingym.errors"}
    modules = {name: importlib.import_module(name) for name in sorted(packages) if "._" not in name}
    offers = {
        package: {name: getattr(module, name) for name in getattr(module, "__all__", ())}
        for package, module in modules.items()
    }
    return {package: names for package, names in offers.items() if names or package in CHAPTERS}


def is_code(thing):
    return (inspect.isclass(thing) or inspect.isfunction(thing)) and thing.__module__.startswith("spingym")


def home_of(thing):
    """Return the one name under which a function or class is described: its own, in the package nearest to it."""
    homes = [
        (name == thing.__name__, f"{thing.__module__}.".startswith(f"{package}."), len(package), f"{package}.{name}")
        for package, names in public_names().items()
        for name, other in names.items()
        if other is thing
    ]
    return max(homes)[-1]


def comment_on(package, name):
    """Return the comment above a constant or a type alias, which can have no docstring."""
    assignment = re.compile(rf"^((?:# .*\n)*){name}(?::.*)? = ", re.MULTILINE)
    for file in sorted(PACKAGE.parent.joinpath(*package.split(".")).glob("*.py")):
        if found := assignment.search(file.read_text(encoding="utf-8")):
            return " ".join(line.removeprefix("# ") for line in found[1].splitlines())
    return ""


def entry(package, name, thing):
    """Return the reStructuredText for one name."""
    if not is_code(thing):
        value = re.sub(r"\b(?:spingym|collections|typing)(?:\.\w+)*\.", "", repr(thing))
        return f".. py:data:: {name}\n   :value: {value}\n\n   {comment_on(package, name)}"
    if (home := home_of(thing)) != f"{package}.{name}":
        summary = inspect.getdoc(thing).splitlines()[0]
        return f".. py:data:: {name}\n\n   {summary} See :py:obj:`{home}`."
    if inspect.isfunction(thing):
        return f".. autofunction:: {name}"
    has_public_base = any(is_code(base) and not base.__name__.startswith("_") for base in thing.__bases__)
    return f".. autoclass:: {name}\n   :members:" + "\n   :show-inheritance:" * has_public_base


def chapter_of(package):
    return ".".join(package.split(".")[:2])


def package_page(package):
    names = public_names()[package]
    parts = [
        f"{package}\n{'=' * len(package)}",
        f".. py:module:: {package}",
        inspect.getdoc(importlib.import_module(package)),
    ]
    if inner := [each for each in public_names() if chapter_of(each) == package != each]:
        titles = (f"   {each.removeprefix(f'{package}.')} <{each}>" for each in inner)
        parts.append("\n".join((".. toctree::\n   :maxdepth: 1\n", *titles)))
    if names := {name: thing for name, thing in names.items() if not inspect.ismodule(thing)}:
        parts.append("On this page: " + ", ".join(f":py:obj:`{name}`" for name in names))
    parts += [entry(package, name, thing) for name, thing in names.items()]
    return "\n\n".join(parts) + "\n"


def pages():
    """Return the text of each page, by its file's name."""
    rows = (f"| [`{chapter}`]({chapter}.rst) | {purpose} |" for chapter, purpose in CHAPTERS.items())
    index = (
        "# All public names\n",
        "These names keep working from one release to the next. The {ref}`genindex` lists them by letter.\n",
        "| Package | For |\n|---|---|",
        *rows,
        "\n```{toctree}\n:hidden:",
        *CHAPTERS,
        "```\n",
    )
    return {"index.md": "\n".join(index)} | {f"{package}.rst": package_page(package) for package in public_names()}
