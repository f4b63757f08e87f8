"""Nothing that a released program can use may go. `surface.txt` lists it, one fact a line.

Run this file to add new names to the list. It never removes a line.
"""

import dataclasses
import importlib
import inspect
import pkgutil
from pathlib import Path

import typer

import spingym
from spingym.agents import agent_summaries
from spingym.agents.registry import _RECIPES, _SEARCH_AGENTS
from spingym.analysis.kinds import KINDS
from spingym.cli._main import app
from spingym.devices.named_code import load_named
from spingym.envs.registry import _BUILT_IN, _LATER_VERSIONS, gymnasium_id

RECORD = Path(__file__).with_name("surface.txt")


def calling(name, function):
    """Yield each parameter with its place, and those that are required, since one more would break a call too."""
    try:
        parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    except (TypeError, ValueError):
        return
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    for place, parameter in enumerate(named):
        yield f"{name}({parameter.name}{'' if parameter.kind is parameter.KEYWORD_ONLY else f' at {place}'})"
    yield f"{name}() needs {', '.join(p.name for p in named if p.default is p.empty) or 'nothing'}"


def members(name, value):
    yield name
    if inspect.isfunction(value):
        yield from calling(name, value)
    elif inspect.isclass(value) and value.__module__.startswith("spingym"):
        yield from calling(name, value)
        own = {key for base in value.__mro__ if base.__module__.startswith("spingym") for key in vars(base)}
        fields = {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
        for key in sorted(key for key in own | fields if not key.startswith("_")):
            yield f"{name}.{key}"
            if inspect.isfunction(member := getattr(value, key, None)):
                yield from calling(f"{name}.{key}", member)


def flags(name, command):
    yield name
    yield from (f"{name} {flag}" for parameter in command.params for flag in parameter.opts)
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def surface():
    found = ["spingym", *(each.name for each in pkgutil.walk_packages(spingym.__path__, "spingym."))]
    for package in (name for name in found if "._" not in name):
        module = importlib.import_module(package)
        for key in getattr(module, "__all__", ()):
            yield from members(f"{package}.{key}", getattr(module, key))
    yield from flags("command spingym", typer.main.get_command(app))
    yield from (f"id {gymnasium_id(name)}" for name in (*_BUILT_IN, *_LATER_VERSIONS))
    yield from (f"agent {name}" for name in agent_summaries())
    agents = _SEARCH_AGENTS | {
        f"{task} staged:recipe={r}": path for task, each in _RECIPES.items() for r, path in each.items()
    }
    for name, path in agents.items():
        yield f"agent {name}"
        yield from (
            f"agent {name} option {option}" for option in inspect.signature(load_named(path, "agent")).parameters
        )
    yield from (f"analyse {name} {option}".strip() for name, kind in KINDS.items() for option in ("", *kind.options))


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


def test_the_surface_is_the_recorded_one():
    present = set(surface())
    assert not sorted(recorded() - present), "these were promised, and are gone"
    assert not sorted(present - recorded()), f"these are new: make them private, or run {Path(__file__).name}"


if __name__ == "__main__":
    RECORD.touch()
    RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | set(surface()))), encoding="utf-8")
