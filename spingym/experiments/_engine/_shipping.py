"""Carry a user's own modules, and files such as weights, to workers that cannot see the user's disk.

Ray's `working_dir` and `py_modules` take local files only as a session starts, so neither in a session that the user
has open nor for weights that a sweep trains later. Cloudpickle's `register_pickle_by_value` makes nothing importable,
as `package.module:Class` and an import inside a function need.
"""

import ast
import importlib.abc
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path, PureWindowsPath
from types import ModuleType

from spingym.errors import InputError, SpingymError

# The contents of a folder's files by their names within it, or of one file under the name `.`.
Files = dict[str, bytes]

# Files are held in memory and sent to every worker.
_MOST_BYTES = 256 * 2**20
# More files than this are a data set or a whole project that was named by mistake.
_MOST_FILES = 10_000
_OPTION_VALUE = re.compile(r"(?<==)[^,]+")


@dataclass(frozen=True)
class ModuleSource:
    """A user's module, as it was when the benchmark began. A namespace package has no `file`."""

    name: str
    file: str | None
    folders: tuple[str, ...] | None
    text: bytes


def own_sources(modules: Iterable[str]) -> tuple[ModuleSource, ...]:
    """Return those of these modules, and of all that they import in turn, that are not installed packages."""
    found: dict[str, ModuleSource | None] = {}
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


def _own_source(name: str) -> ModuleSource | None:
    if (spec := find_module(name)) is None:
        return None
    folders = None if spec.submodule_search_locations is None else tuple(spec.submodule_search_locations)
    places = [spec.origin] if spec.origin else folders
    # By the folder's name, since a cluster's software modules put many such folders on the path.
    if not places or any({"site-packages", "dist-packages"} & set(Path(place).parts) for place in places):
        return None
    if spec.origin and not (spec.origin.endswith(".py") and Path(spec.origin).is_file()):
        return None
    return ModuleSource(name, spec.origin, folders, Path(spec.origin).read_bytes() if spec.origin else b"")


def _imports(source: ModuleSource) -> Iterator[str]:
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


class _SourceImporter(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self) -> None:
        self.sources: dict[str, ModuleSource] = {}

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if (source := self.sources.get(fullname)) is None:
            return None
        spec = ModuleSpec(fullname, self, origin=source.file)
        spec.has_location = source.file is not None
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.file or source.name, "exec", dont_inherit=True), vars(module))


def make_importable(sources: Iterable[ModuleSource]) -> None:
    """Import these modules as they were shipped from now on, so that edits during a benchmark stay out of it."""
    if not (importer := next((each for each in sys.meta_path if isinstance(each, _SourceImporter)), None)):
        sys.meta_path.insert(0, importer := _SourceImporter())
    importer.sources.update((source.name, source) for source in sources)


def named_paths(agent: str, words: bool = False) -> list[str]:
    """Return those option values of an agent's text that name a file or a folder.

    A plain word, as in search=bayes, may be a choice that a folder is named after, so it counts only with `words`.
    """
    values = map(str.strip, _OPTION_VALUE.findall(agent))
    return [value for value in values if (words or not value.isidentifier()) and _is_path(value)]


def _is_path(value: str) -> bool:
    if not os.path.exists(value):  # noqa: PTH110  Path.exists raises on a long name.
        return False
    # Results, and the working folder, change while a benchmark runs.
    if Path(value).is_dir() and any(Path(value, name).exists() for name in ("benchmark.json", "sweep.json")):
        return False
    return not Path.cwd().is_relative_to(Path(value).resolve())


def files_in(path: Path) -> dict[str, Path]:
    """Return the files of a folder by their names within it. A file alone has the name `.`."""
    files = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path] * path.is_file()
    return {file.relative_to(path).as_posix(): file for file in files}


def read_files(path: Path) -> Files:
    """Read a file or a folder."""
    files = files_in(path)
    if len(files) > _MOST_FILES or sum(file.stat().st_size for file in files.values()) > _MOST_BYTES:
        raise InputError(
            f"{path}: is over {_MOST_BYTES // 2**20} MiB or {_MOST_FILES:,} files, the limit for what is sent between "
            "workers and the driver. Keep only what the agent needs there."
        )
    return {name: file.read_bytes() for name, file in files.items()}


def write_files(files: Files, path: Path) -> None:
    """Write a file or a folder at this path."""
    try:
        if not files:
            path.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(content)
    except OSError as error:
        raise SpingymError(f"{path}: cannot be written ({error.strerror}). Check the disk.") from None


def relocated(agent: str, attached: Mapping[str, Files], folder: Path) -> str:
    """Write the files of each path into a folder, under its last name, and return the agent's text pointed at them."""
    places = {}
    for number, (path, files) in enumerate(attached.items()):
        # PureWindowsPath reads both kinds of slash, and the driver may be on another system.
        places[path] = folder / str(number) / PureWindowsPath(path).name
        write_files(files, places[path])
    return _OPTION_VALUE.sub(lambda value: str(places.get(value[0].strip(), value[0])), agent)
