"""Read `NAME:key=value,key=value`, the way that environments and agents are written."""

import inspect
import math
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from spingym.errors import InputError, UnknownNameError

_TRUTH_VALUES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def parse_options(text: str) -> dict[str, str]:
    """Return the keys and values of `key=value,key=value`."""
    options: dict[str, str] = {}
    for pair in filter(None, (part.strip() for part in text.split(","))):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value):
            raise InputError(f"Cannot read the option {pair!r}. Write options as NAME:key=value,key=value.")
        if key in options:
            raise InputError(f"The option {key!r} is given twice in {text!r}.")
        options[key] = value
    return options


def typed_options(
    target: Callable[..., Any], options: Mapping[str, Any], owner: str, also_valid: Iterable[str] = ()
) -> dict[str, Any]:
    """Check options against the parameters of `target`, and convert text to the types that those declare."""
    parameters = inspect.signature(target).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    try:
        hints = typing.get_type_hints(target.__init__ if isinstance(target, type) else target)  # type: ignore[misc]
    except (NameError, TypeError):
        hints = {}
    typed = {}
    for key, value in options.items():
        if key not in parameters and not takes_any:
            raise UnknownNameError.among(f"option of {owner}", key, [*parameters, *also_valid])
        hint = hints.get(key, inspect.Parameter.empty)
        typed[key] = _convert(value, hint, f"{key} of {owner}") if isinstance(value, str) else value
    return typed


def _convert(text: str, hint: Any, what: str) -> Any:
    if typing.get_origin(hint) in (types.UnionType, typing.Union):
        members = typing.get_args(hint)
        if text.lower() == "none" and type(None) in members:
            return None
        hint = str if str in members else members[0]
    if typing.get_origin(hint) is Literal:
        if text not in typing.get_args(hint):
            raise UnknownNameError.among(what, text, typing.get_args(hint))
        return text
    if hint is inspect.Parameter.empty:
        return _guess(text)
    try:
        value = _TRUTH_VALUES[text.lower()] if hint is bool else hint(text) if hint in (int, float) else text
    except (KeyError, ValueError):
        value = math.nan
    if isinstance(value, float) and not math.isfinite(value):
        wanted = {bool: "true or false", int: "a whole number", float: "a finite number"}[hint]
        raise InputError(f"The {what} must be {wanted}, not {text!r}.")
    return value


def _guess(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
