"""Fill the page templates, and embed figures in them."""

import base64
import colorsys
import functools
import io
from typing import TYPE_CHECKING, Any

import jinja2

from ..wording import duration, percent, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart, and then four from Paul Tol's. The order keeps
# the two blues and the two oranges apart until there are many series.
_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#000000", "#d55e00", "#56b4e9"),
    *("#882255", "#999933", "#332288", "#999999"),
)
# Steps of the golden angle, as a share of the colour wheel, never return to a hue.
_HUE_STEP = 0.381966


def colour(index: int) -> str:
    """Return the colour of the series with this number. Each number has its own."""
    if index < len(_COLOURS):
        return _COLOURS[index]
    lightness = 0.7 if index % 2 else 0.35
    channels = colorsys.hls_to_rgb(index * _HUE_STEP % 1, lightness, 0.8)
    return "#" + bytes(round(255 * channel) for channel in channels).hex()


def render(template: str, **values: Any) -> str:
    """Return a page. Every value is escaped, so a user's text stays text."""
    page = _templates().get_template(template).render(**values)
    # A file name that is not UTF-8 holds lone surrogates, which could not be written.
    return page.encode("utf-8", "replace").decode("utf-8")


def embedded(figure: "Figure", dpi: int = 160) -> str:
    """Return a figure as the address of an image that needs no other file. By default it is sharp on dense screens."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode("ascii")


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("spingym.experiments._pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters.update(
        colour=colour, duration=duration, percent=percent, span=span, rate_span=lambda rates: span(rates, percent)
    )
    return templates
