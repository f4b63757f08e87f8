"""Analyse a measurement by the name of a kind, and give the result as JSON, text or a plot."""

import contextlib
import dataclasses
import logging
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spingym import scans
from spingym.errors import InputError, UnknownNameError
from spingym.scans import Scan

from ._lookalikes import warnings_for
from ._showing import as_text, html_picture, html_table, labels_of, marked_figure, plain, quantities_of
from .kinds import canonical_name, kind_named
from .line import require_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@dataclasses.dataclass(frozen=True, eq=False)
class Analysis:
    """The result of one kind of analysis, with the scans that it came from.

    `str()` gives readable text. A notebook shows a table and a figure.

    Attributes:
        kind: Its name.
        result: What that kind's function returned.
        scans: What it was given.
        warnings: Sentences that say what the reader of the file had to guess, if the result is doubtful, or if the
            scan looks like one of another kind.
    """

    kind: str
    result: Any
    scans: tuple[Scan, ...] = dataclasses.field(repr=False)
    warnings: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """Return the result, and the names and units of the axes and the signal, as strict JSON: None for NaN."""
        quantities = quantities_of(self.scans[0])
        return {
            "kind": self.kind,
            **plain(self.result),
            "warnings": list(self.warnings),
            "names": {key: quantity.name for key, quantity in quantities.items()},
            "units": {key: quantity.unit for key, quantity in quantities.items()},
        }

    def __str__(self) -> str:
        fields = self._shown_fields()
        width = max(map(len, fields)) + 2
        return "\n".join(f"{key:{width}}{as_text(value, width)}" for key, value in fields.items())

    def _repr_html_(self) -> str:
        """Return the table and the figure, for a notebook."""
        return html_table(self._shown_fields()) + html_picture(self.figure())

    def _shown_fields(self) -> dict[str, Any]:
        """Return the fields that have a value, and each axis as its name and unit."""
        fields = self.as_dict()
        del fields["names"], fields["units"]
        fields["warnings"] = " ".join(self.warnings) or None
        fields |= labels_of(self.scans[0])
        return {key: value for key, value in fields.items() if value is not None}

    def figure(self) -> "Figure":
        """Return a matplotlib figure of each scan, with what was found marked."""
        row = kind_named(self.kind)
        return marked_figure(self.result, self.scans, row.mark, row.files)


def analyse(
    kind: str,
    *sources: object,
    run: int | str | None = None,
    signal: str | None = None,
    plot: str | os.PathLike[str] | None = None,
    **options: object,
) -> Analysis:
    """Load each source, and find in it what `kind` names.

    Args:
        kind: A kind of analysis, such as `pinchoff`, `peaks` or `telegraph`.
        sources: A Scan, or anything that `spingym.scans.load` takes. Most kinds take one.
        run: The id or GUID of a run in a database.
        signal: The signal to use, if a source holds several.
        plot: A file to draw the result in.
        options: Settings of this kind, such as `lever_arm`. None leaves one at its default.

    Returns:
        The result, which prints as text and shows in a notebook as a table and a figure.

    Examples:
        >>> import numpy as np
        >>> wait = np.linspace(0, 50, 26)
        >>> round(analyse("decay", (wait, np.exp(-wait / 10))).result.decay_time, 2)
        10.0
    """
    row = kind_named(kind)
    if len(sources) != len(row.files):
        wanted = f"{len(row.files)} file{'s' * (len(row.files) > 1)} ({', then '.join(row.files)})"
        raise InputError(f"{kind} takes {wanted}, but got {len(sources)}.")
    options = {name: value for name, value in options.items() if value is not None}
    for name in options.keys() - set(row.options):
        raise UnknownNameError.among(f"{kind} option", name, row.options)
    if plot is not None:
        _check_plot_file(Path(plot), sources)
    wanted_axes = row.ndim[0] if len(row.ndim) == 1 else None
    with _guesses_of_readers() as guesses:
        loaded = tuple(scans.load(source, run=run, signal=signal, ndim=wanted_axes) for source in sources)
    for scan in loaded:
        if scan.ndim not in row.ndim:
            require_axes(scan, row.ndim[0], kind)
    result = row.find(*loaded, **options)
    if not (dataclasses.is_dataclass(result) or isinstance(result, dict)):
        raise InputError(f"The kind {kind!r} returned a {type(result).__name__}. Make it return a dataclass or a dict.")
    warnings = (*dict.fromkeys(guesses), *warnings_for(canonical_name(kind), result, loaded[-1]))
    analysis = Analysis(kind, result, loaded, warnings)
    if plot is not None:
        try:
            analysis.figure().savefig(plot)
        except OSError as error:
            raise InputError(f"Cannot write the plot to {plot}: {error.strerror}. Choose another file.") from error
    return analysis


@contextlib.contextmanager
def _guesses_of_readers() -> Iterator[list[str]]:
    """Collect the warnings that this thread's readers log. They are still logged."""
    guesses: list[str] = []
    thread = threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if threading.get_ident() == thread and record.levelno >= logging.WARNING:
            guesses.append(record.getMessage())
        return True

    log = logging.getLogger("spingym.scans")
    log.addFilter(note)
    try:
        yield guesses
    finally:
        log.removeFilter(note)


def _check_plot_file(plot: Path, sources: tuple[object, ...]) -> None:
    """Refuse a bad plot file before any time is spent."""
    for source in sources:
        # Formats are told by content, so a measurement may have any suffix, and a link may lead to it.
        with contextlib.suppress(OSError):
            if isinstance(source, str | os.PathLike) and plot.samefile(Path(source).expanduser()):
                raise InputError(f"The plot would overwrite the measurement {source}. Choose another file.")
    if plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"Cannot tell a plot format from {str(plot)!r}. End it in one of {', '.join(_PLOT_SUFFIXES)}.")
    if not os.path.isdir(plot.parent):  # noqa: PTH112 - Path.is_dir raises on a name that the system refuses
        raise InputError(f"Cannot write the plot to {plot}: there is no folder {plot.parent}. Create it first.")
