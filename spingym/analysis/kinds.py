"""The table of the kinds of analysis."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from spingym.errors import InputError, UnknownNameError

from . import _marks, fits, qubit
from ._peaks import find_peaks
from ._pinch_off import find_pinch_off
from ._telegraph import find_telegraph
from .donor import find_transitions
from .dots import read_diagram
from .dots.marks import mark_diagram
from .fits import marks as fit_marks
from .qubit.marks import mark_blockade, mark_rabi, mark_regime, mark_resonance
from .readout import find_readout
from .readout.marks import mark_readout
from .transport.marks import mark_triangles
from .transport.triangles import find_triangles


@dataclass(frozen=True)
class Kind:
    """One kind of analysis.

    Attributes:
        find: Takes one Scan for each of `files`, and `options` by keyword. Returns a dataclass, whose fields are the
            keys of the JSON object, except those that its repr leaves out.
        mark: Takes the result, the Scan and the matplotlib axes on which that Scan is drawn, and marks what was found.
        ndim: The numbers of axes that a scan may have.
        files: What each file holds, in order.
        options: The keywords that `find` accepts from the user.
    """

    find: Callable[..., Any]
    mark: Callable[..., None]
    ndim: tuple[int, ...] = (1,)
    files: tuple[str, ...] = ("the scan",)
    options: tuple[str, ...] = ()


# Each kind by the name that `analyse` takes.
KINDS = {
    "pinchoff": Kind(find_pinch_off, _marks.mark_pinch_off),
    "peaks": Kind(find_peaks, _marks.mark_peaks),
    "telegraph": Kind(find_telegraph, _marks.mark_telegraph),
    "donor": Kind(find_transitions, _marks.mark_transitions, ndim=(2,)),
    "triangles": Kind(find_triangles, mark_triangles, ndim=(2,), options=("current", "targets", "weights", "vae")),
    "regime": Kind(qubit.find_regime, mark_regime, ndim=(2,), options=("weights",)),
    "psb": Kind(qubit.find_blockade, mark_blockade, (2,), ("zero field", "finite field"), ("weights",)),
    "resonance": Kind(qubit.find_resonance, mark_resonance, ndim=(1, 2)),
    "rabi": Kind(qubit.find_rabi, mark_rabi, ndim=(1, 2)),
    "readout": Kind(find_readout, mark_readout, ndim=(2, 1), options=("window", "method", "weights", "polarity")),
    "diagram": Kind(read_diagram, mark_diagram, ndim=(2,), options=("weights",)),
    "transition": Kind(fits.fit_transition, fit_marks.mark_transition, ndim=(1, 2), options=("lever_arm",)),
    "polarisation": Kind(fits.fit_polarisation, fit_marks.mark_polarisation, options=("lever_arm", "temperature")),
    "diamonds": Kind(fits.fit_diamonds, fit_marks.mark_diamonds, ndim=(2,)),
    "ramsey": Kind(fits.fit_ramsey, fit_marks.mark_ramsey, options=("exponent",)),
    "decay": Kind(fits.fit_decay, fit_marks.mark_decay, options=("exponent",)),
    "histogram": Kind(fits.fit_histogram, fit_marks.mark_histogram, ndim=(1, 2)),
}
# The kinds that ship, which `register_kind` never replaces.
BUILT_IN = frozenset(KINDS)
_OTHER_SPELLINGS = {"polarization": "polarisation"}


def register_kind(
    name: str,
    find: Callable[..., Any],
    *,
    mark: Callable[..., None] | None = None,
    ndim: int | Sequence[int] = 1,
    files: Sequence[str] = ("the scan",),
) -> None:
    """Add a kind of analysis to `analyse`. Registering your own name again replaces it, as when a cell is run twice.

    Args:
        name: What `analyse` will call it.
        find: Takes one Scan for each of `files`, and returns a dataclass or a dict. Its further parameters are the
            kind's options.
        mark: Takes the result, a Scan and the matplotlib axes on which that Scan is drawn, and marks what was found.
        ndim: The number of axes that a scan must have, or several such numbers.
        files: What each file holds, in order.

    Raises:
        InputError: If the name is that of a kind that ships, or `find` cannot be called.

    Examples:
        >>> from spingym import analyse
        >>> register_kind("largest", lambda scan: {"value": scan.values.max()})
        >>> analyse("largest", ([0, 1, 2], [5.0, 7.0, 6.0])).as_dict()["value"]
        7.0
    """
    if not isinstance(name, str) or not name or name in BUILT_IN or name in _OTHER_SPELLINGS:
        raise InputError(f"Cannot register a kind as {name!r}. Choose a name other than {', '.join(sorted(BUILT_IN))}.")
    KINDS[name] = _own_kind(find, mark, (ndim,) if isinstance(ndim, int) else tuple(ndim), tuple(files))


def _own_kind(
    find: Callable[..., Any], mark: Callable[..., None] | None, ndim: tuple[int, ...], files: tuple[str, ...]
) -> Kind:
    if not callable(find) or not (mark is None or callable(mark)):
        raise InputError(f"A kind needs functions to find and to mark, but got {find!r} and {mark!r}.")
    further = list(inspect.signature(find).parameters.values())[len(files) :]
    options = tuple(each.name for each in further if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD))
    return Kind(find, mark or (lambda _result, _scan, _axes: None), ndim, files, options)


def canonical_name(name: str) -> str:
    """Return the spelling under which a kind stands in the table."""
    return _OTHER_SPELLINGS.get(name, name)


def kind_named(name: str) -> Kind:
    """Return a row of the table, or name the nearest one."""
    name = canonical_name(name)
    if name not in KINDS:
        raise UnknownNameError.among("kind of analysis", name, KINDS)
    return KINDS[name]
