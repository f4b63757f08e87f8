"""Digest the code behind an agent or a task, so that stored results are reused only while it is unchanged.

A pickle will not do: it differs from one process to the next, and names a module without its content.
"""

import contextlib
import dis
import functools
import hashlib
import sys
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import spingym

from ._shipping import ModuleSource, find_module, own_sources

# Hexadecimal digits of a digest: 64 bits, which no two versions of an agent will share by chance.
_DIGITS = 16
# Python keeps these on a class for its own use, and they do not change what the class does.
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "__dataclass_fields__", "_abc_impl"}


@dataclass(frozen=True)
class Fingerprint:
    """A digest of some objects and their code, with the user's own modules among that code."""

    digest: str
    sources: tuple[ModuleSource, ...]


def fingerprint(thing: object, modules: Iterable[str] = ()) -> Fingerprint:
    """Digest an object, the modules that it refers to, and these further modules."""
    walk = _Walk(set(modules))
    walk.visit(thing)
    sources = own_sources(walk.modules)
    for source in sources:
        walk.visit((source.name, source.text.replace(b"\r\n", b"\n")))
    # An installed package is not followed further than the module that is named, and its version.
    for name in sorted(walk.modules - {source.name for source in sources}):
        if (spec := find_module(name)) and spec.origin and Path(spec.origin).is_file():
            version = getattr(sys.modules.get(name.partition(".")[0]), "__version__", "")
            walk.visit((Path(spec.origin).read_bytes(), str(version)))
    return Fingerprint(walk.hash.hexdigest()[:_DIGITS], sources)


@functools.cache
def spingym_build() -> str:
    """Return spingym's version with a digest of the code that decides an episode, which a checkout may change."""
    package = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for folder in ("agents", "analysis", "devices", "envs", "learned", "procedures"):
        for file in sorted((package / folder).rglob("*"), key=Path.as_posix):
            if file.suffix in (".py", ".npz", ".onnx"):
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{spingym.__version__}+{digest.hexdigest()[:8]}"


class _Walk:
    def __init__(self, modules: set[str]) -> None:
        self.hash = hashlib.sha256()
        self.modules = modules
        # The objects being visited: meeting one of them again is a cycle.
        self._open: set[int] = set()
        self._definitions: set[object] = set()

    def visit(self, thing: Any) -> None:
        if thing is None or type(thing) in (bool, int, float, complex, str):
            self.hash.update(ascii(thing).encode() + b",")
        elif isinstance(thing, bytes | bytearray):
            self.hash.update(thing)
        elif id(thing) not in self._open:
            self._open.add(id(thing))
            self.hash.update(b"(")
            for part in self._parts(thing):
                self.visit(part)
            self.hash.update(b")")
            self._open.remove(id(thing))

    def _parts(self, thing: Any) -> Iterable[object]:
        if type(thing) in (list, tuple):
            return thing
        if type(thing) in (dict, types.MappingProxyType):
            return list(thing.items())
        if type(thing) in (set, frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            return str(thing.dtype), thing.shape, thing.tobytes()
        if isinstance(thing, types.ModuleType):
            self.modules.add(thing.__name__)
            return (thing.__name__,)
        if isinstance(thing, types.CodeType):
            return self._code(thing)
        if isinstance(thing, type | types.FunctionType):
            return self._definition(thing)
        if isinstance(thing, property):
            return thing.fget, thing.fset
        # Static methods, cached functions and numba kernels.
        if callable(wrapped := getattr(thing, "__dict__", {}).get("__wrapped__")):
            return (wrapped,)
        if isinstance(thing, staticmethod | classmethod):
            return (thing.__func__,)
        with contextlib.suppress(Exception):
            reduced = thing.__reduce_ex__(4)
            return (
                [reduced] if isinstance(reduced, str) else [*reduced[:3], *(list(rest or ()) for rest in reduced[3:5])]
            )
        return type(thing), getattr(thing, "__dict__", None)

    def _definition(self, thing: Any) -> Iterable[object]:
        module = str(thing.__module__)
        name = thing.__qualname__
        if thing in self._definitions:
            return (name,)
        self._definitions.add(thing)
        if module != "__main__" and module in sys.modules:
            self.modules.add(module)
            if "<" not in name:
                return (name,)
        # It was defined in a script, a notebook or a function, so its content is all there is to go by.
        if isinstance(thing, type):
            return name, thing.__bases__, _without(vars(thing), _BOOKKEEPING | {"__doc__"})
        cells = []
        for cell in thing.__closure__ or ():
            with contextlib.suppress(ValueError):
                cells.append(cell.cell_contents)
        used = {key: thing.__globals__[key] for key in _globals(thing.__code__) if key in thing.__globals__}
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used

    def _code(self, code: types.CodeType) -> Iterable[object]:
        self.modules.update(step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME")
        return code.co_code, code.co_consts, code.co_names


def _without(attributes: Mapping[str, object], names: set[str]) -> dict[str, object]:
    return {name: attributes[name] for name in sorted(attributes) if name not in names}


def _globals(code: types.CodeType) -> list[str]:
    names = [step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    return names + [name for inner in code.co_consts if isinstance(inner, types.CodeType) for name in _globals(inner)]
