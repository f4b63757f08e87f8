"""Let the result of an analysis show itself in a notebook."""

import copy
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from spingym.scans import Scan


class Result:
    """The base of every kind's result. A notebook shows one as a table, and as a figure of its scan."""

    # A slot keeps the scans out of the fields, so they are neither compared nor stored.
    __slots__ = ("_origin",)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def _repr_html_(self) -> str:
        """Return the table and the figure. A result that was copied or built by hand has only the table."""
        from ._analyse import html_of

        return html_of(self, *getattr(self, "_origin", ("", ())))


_Arguments = ParamSpec("_Arguments")
_Found = TypeVar("_Found", bound=Result)


def shown_as(kind: str) -> Callable[[Callable[_Arguments, _Found]], Callable[_Arguments, _Found]]:
    """Return a decorator that makes a function's result remember its scans, and the kind whose marks to draw."""

    def decorate(find: Callable[_Arguments, _Found]) -> Callable[_Arguments, _Found]:
        @functools.wraps(find)
        def remembering(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Found:
            # A function may return one shared result for every scan in which it finds nothing.
            result = copy.copy(find(*args, **kwargs))
            scans = tuple(given for given in (*args, *kwargs.values()) if isinstance(given, Scan))
            object.__setattr__(result, "_origin", (kind, scans))
            return result

        return remembering

    return decorate
