"""Let the result of an analysis show itself in a notebook."""

import copy
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from spingym.scans import Scan

from ._showing import html_picture, html_table, labels_of, marked_figure, plain


class Result:
    """The base of every kind's result. A notebook shows one as a table, and as a figure of its scan."""

    # A slot keeps the scans out of the fields, so they are neither compared nor stored.
    __slots__ = ("_origin",)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def _repr_html_(self) -> str:
        """Return the table and the figure. A result that was copied or built by hand has only the table."""
        fields = {key: value for key, value in plain(self).items() if value is not None}
        if not hasattr(self, "_origin"):
            return html_table(fields)
        scans, mark = self._origin
        return html_table(fields | labels_of(scans[0])) + html_picture(marked_figure(self, scans, mark))


_Arguments = ParamSpec("_Arguments")
_Found = TypeVar("_Found", bound=Result)


def shown_with(mark: Callable[..., None]) -> Callable[[Callable[_Arguments, _Found]], Callable[_Arguments, _Found]]:
    """Return a decorator that makes a function's result remember its scans, and what marks them."""

    def decorate(find: Callable[_Arguments, _Found]) -> Callable[_Arguments, _Found]:
        @functools.wraps(find)
        def remembering(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Found:
            # A function may return one shared result for every scan in which it finds nothing.
            result = copy.copy(find(*args, **kwargs))
            scans = tuple(given for given in (*args, *kwargs.values()) if isinstance(given, Scan))
            object.__setattr__(result, "_origin", (scans, mark))
            return result

        return remembering

    return decorate
