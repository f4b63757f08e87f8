"""Fill the page templates, and embed figures in them."""

import base64
import functools
import io
from typing import TYPE_CHECKING, Any

import jinja2

from ..wording import duration, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart, and three from Paul Tol's.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933", "#882255", "#555")


def colour(index: int) -> str:
    """Return the colour of the series with this number."""
    return _COLOURS[index % len(_COLOURS)]


def render(template: str, **values: Any) -> str:
    """Return a page. Every value is escaped, so a user's text stays text."""
    page = _templates().get_template(template).render(**values)
    # A file name that is not UTF-8 holds lone surrogates, which could not be written.
    return page.encode("utf-8", "replace").decode("utf-8")


def embedded(figure: "Figure", dpi: int) -> str:
    """Return a figure as the address of an image that needs no other file."""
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
    templates.filters.update(colour=colour, duration=duration, percent=percent)
    return templates
