"""Analyse a measurement by the name of a kind, and give the result as JSON, text or a plot."""

import base64
import contextlib
import dataclasses
import html
import io
import logging
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spingym import scans
from spingym.errors import InputError, UnknownNameError
from spingym.scans import Axis, Scan

from ._lookalikes import warnings_for
from .kinds import canonical_name, kind_named
from .line import require_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
# The width and the height of each scan's panel, which fit a page.
_PANEL_INCHES = (8.0, 4.8)
# A longer list of numbers is cut short in the text.
_MOST_LISTED = 24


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
        scan = self.scans[0]
        quantities: dict[str, Axis | Scan] = {**dict(zip("xy", scan.axes[::-1], strict=False)), "signal": scan}
        return {
            "kind": self.kind,
            **_plain(self.result),
            "warnings": list(self.warnings),
            "names": {key: quantity.name for key, quantity in quantities.items()},
            "units": {key: quantity.unit for key, quantity in quantities.items()},
        }

    def __str__(self) -> str:
        fields = self._shown_fields()
        width = max(map(len, fields)) + 2
        return "\n".join(f"{key:{width}}{_text(value, width)}" for key, value in fields.items())

    def _repr_html_(self) -> str:
        """Return the table and the figure, for a notebook."""
        picture = io.BytesIO()
        self.figure().savefig(picture, format="png", dpi=80)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        return f'{_table(self._shown_fields())}<img src="{source}" alt="The scan, with what was found marked">'

    def _shown_fields(self) -> dict[str, Any]:
        """Return the fields that have a value, and each axis as its name and unit."""
        fields = self.as_dict()
        names = fields.pop("names")
        units = fields.pop("units")
        fields["warnings"] = " ".join(self.warnings) or None
        fields |= {key: f"{name} ({units[key]})" if units[key] else name for key, name in names.items()}
        return {key: value for key, value in fields.items() if value is not None}

    def figure(self) -> "Figure":
        """Return a matplotlib figure of each scan, with what was found marked."""
        from matplotlib.figure import Figure

        figure = Figure((_PANEL_INCHES[0] * len(self.scans), _PANEL_INCHES[1]), dpi=120, layout="constrained")
        row = kind_named(self.kind)
        panels = figure.subplots(1, len(self.scans), squeeze=False)[0]
        for scan, axes, holds in zip(self.scans, panels, row.files, strict=False):
            scans.draw_scan(scan, axes)
            row.mark(self.result, scan, axes)
            if len(self.scans) > 1:
                axes.set_title(f"{holds.capitalize()}. {axes.get_title()}", fontsize="medium")
        return figure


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


def html_of(result: Any, kind: str, given: tuple[Scan, ...]) -> str:
    """Return a function's own result for a notebook: as a table, and as a figure if its scans are known."""
    if given:
        return Analysis(kind, result, given)._repr_html_()
    return _table({key: value for key, value in _plain(result).items() if value is not None})


def _table(fields: dict[str, Any]) -> str:
    cell = '<{0} style="text-align: left; white-space: pre-wrap">{1}</{0}>'
    rows = [
        f"<tr>{cell.format('th', html.escape(str(key)))}{cell.format('td', html.escape(_text(value)))}</tr>"
        for key, value in fields.items()
    ]
    return f"<table>{''.join(rows)}</table>"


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


def _plain(value: Any) -> Any:
    """Turn a result into the types of JSON."""
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value) if field.repr}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _text(value: Any, indent: int = 0) -> str:
    """Write a JSON value for people. A list of records or pairs gets a line for each."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, dict):
        return "  ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        separator = "\n" + " " * indent if value and isinstance(value[0], list | dict) else ", "
        if separator == ", " and len(value) > _MOST_LISTED:
            return f"{_text(value[: _MOST_LISTED // 2])}, ... ({len(value):,} in all; --json gives them)"
        return separator.join(map(_text, value)) or "none"
    return "none" if value is None else str(value)
