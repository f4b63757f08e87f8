"""Show the result of an analysis: as JSON, as text, as a table and as a figure."""

import base64
import dataclasses
import html
import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spingym.scans import Axis, Scan, draw_scan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The width and the height of each scan's panel, which fit a page.
_PANEL_INCHES = (8.0, 4.8)
# A longer list of numbers is cut short in the text.
_MOST_LISTED = 24


def marked_figure(result: Any, scans: Sequence[Scan], mark: Callable[..., None], holds: Sequence[str] = ()) -> "Figure":
    """Draw each scan, and let `mark` add what was found. With several, `holds` says what each one is."""
    from matplotlib.figure import Figure

    figure = Figure((_PANEL_INCHES[0] * len(scans), _PANEL_INCHES[1]), dpi=120, layout="constrained")
    panels = figure.subplots(1, len(scans), squeeze=False)[0]
    for scan, axes in zip(scans, panels, strict=True):
        draw_scan(scan, axes)
        mark(result, scan, axes)
    if len(scans) > 1:
        for axes, name in zip(panels, holds, strict=False):
            axes.set_title(f"{name.capitalize()}. {axes.get_title()}", fontsize="medium")
    return figure


def quantities_of(scan: Scan) -> dict[str, Axis | Scan]:
    """Return a scan's axes and its signal, as `x`, `y` and `signal`."""
    return {**dict(zip("xy", scan.axes[::-1], strict=False)), "signal": scan}


def labels_of(scan: Scan) -> dict[str, str]:
    """Return the name of each of those, with its unit."""
    return {key: f"{each.name} ({each.unit})" if each.unit else each.name for key, each in quantities_of(scan).items()}


def html_picture(figure: "Figure") -> str:
    """Return a figure as an image tag that holds its own data."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=80)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" alt="The scan, with what was found marked">'


def html_table(fields: dict[str, Any]) -> str:
    """Return a table with a row for each field."""
    cell = '<{0} style="text-align: left; white-space: pre-wrap">{1}</{0}>'
    rows = [
        f"<tr>{cell.format('th', html.escape(str(key)))}{cell.format('td', html.escape(as_text(value)))}</tr>"
        for key, value in fields.items()
    ]
    return f"<table>{''.join(rows)}</table>"


def plain(value: Any) -> Any:
    """Turn a result into the types of JSON."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value) if field.repr}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not np.isfinite(value) else value


def as_text(value: Any, indent: int = 0) -> str:
    """Write a JSON value for people. A list of records or pairs gets a line for each."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, dict):
        return "  ".join(f"{key} {as_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        separator = "\n" + " " * indent if value and isinstance(value[0], list | dict) else ", "
        if separator == ", " and len(value) > _MOST_LISTED:
            return f"{as_text(value[: _MOST_LISTED // 2])}, ... ({len(value):,} in all; --json gives them)"
        return separator.join(map(as_text, value)) or "none"
    return "none" if value is None else str(value)
