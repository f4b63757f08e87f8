"""Read `imperfections=a+b@0.3`: which imperfections a simulator gets, and at what sizes."""

import re
from collections.abc import Iterable, Iterator

from spingym.errors import InputError, UnknownNameError

from ..named_code import load_named
from .base import Simulator
from .imperfection import Imperfection

ImperfectionSource = str | Imperfection | type[Imperfection]
ImperfectionSources = ImperfectionSource | Iterable[ImperfectionSource]

# A plus sign parts two imperfections, unless it belongs to a size such as 1e+3.
_BETWEEN = re.compile(r"\+(?![\d.])")


def choose_imperfections(sources: ImperfectionSources, simulator: object) -> tuple[Imperfection, ...]:
    """Return the imperfections that text, classes or instances stand for on this kind of simulator."""
    if not isinstance(simulator, Simulator):
        raise InputError("Imperfections are added to a simulator, and this device is none. Leave them out.")
    chosen = tuple(_built(source, simulator) for source in _each(sources))
    names = [imperfection.name for imperfection in chosen]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"The imperfection {twice[0]} is given twice.")
    return chosen


def is_imperfection_class(thing: object) -> bool:
    """Say whether this is a subclass of `Imperfection`."""
    return isinstance(thing, type) and issubclass(thing, Imperfection)


def _each(sources: ImperfectionSources) -> Iterator[object]:
    if isinstance(sources, str):
        yield from (part.strip() for part in _BETWEEN.split(sources))
    elif isinstance(sources, Iterable):
        for source in sources:
            yield from _each(source)
    else:
        yield sources


def _built(source: object, simulator: Simulator) -> Imperfection:
    if isinstance(source, Imperfection):
        imperfection = source
    elif isinstance(source, str):
        imperfection = _read(source, simulator)
    elif isinstance(source, type) and issubclass(source, Imperfection):
        imperfection = source()
    else:
        raise InputError(f"{source!r} is no imperfection. Give a name, or a subclass of Imperfection.")
    kind = type(imperfection)
    if kind.__module__.startswith("spingym.") and kind not in simulator.imperfection_classes():
        raise InputError(f"The imperfection {imperfection.name} does not apply to a {type(simulator).__name__}.")
    return imperfection


def _read(text: str, simulator: Simulator) -> Imperfection:
    name, has_size, size = (part.strip() for part in text.partition("@"))
    known = {kind.name: kind for kind in simulator.imperfection_classes()}
    if ":" in name:
        kind = load_named(name, "imperfection", is_imperfection_class)
        if not is_imperfection_class(kind):
            raise InputError(f"{name} is no imperfection. Name a subclass of Imperfection.")
    elif name in known:
        kind = known[name]
    else:
        error = UnknownNameError.among(f"imperfection of a {type(simulator).__name__}", name, known)
        raise UnknownNameError(f"{error} Write your own as package.module:Class.")
    if not has_size:
        return kind()
    try:
        number = float(size)
    except ValueError:
        raise InputError(f"The size in {text!r} must be a number, as in {name}@0.5.") from None
    return kind(number)
