"""Collect a user's own modules, and import them in a worker that cannot see the user's disk."""

import ast
import importlib.abc
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from ._messages import Source


def own_sources(modules: Iterable[str]) -> tuple[Source, ...]:
    """Return those of these modules, and of all that they import in turn, that are not installed packages."""
    found: dict[str, Source | None] = {}
    waiting = list(modules)
    while waiting:
        if (name := waiting.pop()) and name not in found:
            found[name] = source = _own_source(name)
            waiting.append(name.rpartition(".")[0])
            if source:
                waiting.extend(_imports(source))
    return tuple(source for _, source in sorted(found.items()) if source)


def find_module(name: str) -> ModuleSpec | None:
    """Find a module without running any of it. The standard library and spingym count as not found."""
    if name.partition(".")[0] in {"spingym", "__main__", *sys.stdlib_module_names}:
        return None
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    if "." not in name:
        return importlib.util.find_spec(name) or PathFinder.find_spec(name, [str(Path.cwd())])
    parent = find_module(name.rpartition(".")[0])
    if parent is None or not parent.submodule_search_locations:
        return None
    # By its last name alone, because a namespace package would otherwise look for its parent in `sys.modules`.
    return PathFinder.find_spec(name.rpartition(".")[2], list(parent.submodule_search_locations))


def _own_source(name: str) -> Source | None:
    if (spec := find_module(name)) is None:
        return None
    locations = spec.submodule_search_locations
    folders = None if locations is None else tuple(locations)
    installed = [sysconfig.get_path("purelib"), *site.getsitepackages(), site.getusersitepackages()]
    places = [spec.origin] if spec.origin else folders
    if not places or any(Path(place).is_relative_to(folder) for place in places for folder in installed):
        return None
    if spec.origin is None:
        return Source(name, None, folders, b"")
    file = Path(spec.origin)
    return Source(name, spec.origin, folders, file.read_bytes()) if file.suffix == ".py" and file.is_file() else None


def _imports(source: Source) -> Iterator[str]:
    """Yield whatever the source might import, from inside its functions too."""
    package = source.name.split(".")[: None if source.folders is not None else -1]
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            module = ".".join([*base, *filter(None, [node.module])])
            yield from (f"{module}.{alias.name}" for alias in node.names if module)


class SourceImporter(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports shipped sources. Put first in `sys.meta_path`, it also keeps edits during a benchmark out of it."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}

    def add(self, sources: Iterable[Source]) -> None:
        """Make these modules importable."""
        self._sources.update((source.name, source) for source in sources)

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Claim a module if it was shipped."""
        if (source := self._sources.get(fullname)) is None:
            return None
        spec = ModuleSpec(fullname, self, origin=source.file)
        spec.has_location = source.file is not None
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """Run a shipped module."""
        source = self._sources[module.__name__]
        exec(compile(source.text, source.file or source.name, "exec", dont_inherit=True), vars(module))
