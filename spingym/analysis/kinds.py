"""The table of the kinds of analysis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from spingym.errors import UnknownNameError

from . import _marks, qubit
from ._peaks import find_peaks
from ._pinch_off import find_pinch_off
from ._telegraph import find_telegraph
from .donor import find_transitions
from .dots import read_diagram
from .dots._marks import mark_diagram
from .qubit._marks import mark_blockade, mark_rabi, mark_regime, mark_resonance
from .readout import find_readout
from .readout._marks import mark_readout
from .transport._triangles import find_triangles, mark_triangles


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


KINDS = {
    "pinchoff": Kind(find_pinch_off, _marks.mark_pinch_off),
    "peaks": Kind(find_peaks, _marks.mark_peaks),
    "telegraph": Kind(find_telegraph, _marks.mark_telegraph),
    "donor": Kind(find_transitions, _marks.mark_transitions, ndim=(2,)),
    "triangles": Kind(find_triangles, mark_triangles, ndim=(2,), options=("current", "targets", "weights")),
    "regime": Kind(qubit.find_regime, mark_regime, ndim=(2,), options=("weights",)),
    "psb": Kind(qubit.find_blockade, mark_blockade, (2,), ("zero field", "finite field"), ("weights",)),
    "resonance": Kind(qubit.find_resonance, mark_resonance, ndim=(1, 2)),
    "rabi": Kind(qubit.find_rabi, mark_rabi, ndim=(1, 2)),
    "readout": Kind(find_readout, mark_readout, ndim=(2, 1), options=("window", "method", "weights", "polarity")),
    "diagram": Kind(read_diagram, mark_diagram, ndim=(2,), options=("weights",)),
}


def kind_named(name: str) -> Kind:
    """Return a row of the table, or name the nearest one."""
    if name not in KINDS:
        raise UnknownNameError.among("kind of analysis", name, KINDS)
    return KINDS[name]
