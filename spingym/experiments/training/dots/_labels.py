"""Read a user's labelled scans, for fine-tuning."""

import json
import os
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, NonNegativeInt, ValidationError

from spingym.analysis.dots.diagram import even_grid
from spingym.errors import InputError
from spingym.learned.dots.inputs import channels
from spingym.scans import load

from ._example import Example, inside

# A file of labels holds a few numbers a scan, so a larger one is refused unread.
MOST_BYTES = 10 << 20

_Position = tuple[FiniteFloat, FiniteFloat]


class _Labelled(BaseModel):
    model_config = ConfigDict(extra="forbid")

    file: str
    run: int | str | None = None
    signal: str | None = None
    anticrossings: list[tuple[_Position, _Position]] = Field(max_length=200)
    lines: list[tuple[NonNegativeInt, NonNegativeInt]] = []


class _Labels(BaseModel):
    model_config = ConfigDict(extra="forbid")

    version: Literal[1]
    scans: list[_Labelled] = Field(min_length=1)


def read_labels(path: str | os.PathLike[str]) -> list[Example]:
    """Return the examples that a JSON file of labels names. Scans are found relative to it."""
    path = Path(path)
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is larger than the limit for labels, {MOST_BYTES >> 20} MiB. Split it.")
        # The json module tells UTF-8 from UTF-16, with or without a byte-order mark.
        labels = _Labels.model_validate(json.loads(path.read_bytes()))
    except OSError as error:
        raise InputError(f"Cannot read the labels {path}: {error.strerror}. Check the path.") from error
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "the top"
        raise InputError(f"{path}, at {where}: {first['msg']}. The format is in docs/dots.md.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON in UTF-8 or UTF-16: {error}. The format is in docs/dots.md.") from error
    return [_example(scan, path.parent) for scan in labels.scans]


def _example(labelled: _Labelled, folder: Path) -> Example:
    values, corner, size = even_grid(load(folder / labelled.file, run=labelled.run, signal=labelled.signal))
    points = (np.array(labelled.anticrossings).reshape(-1, 2, 2) - corner) / size
    if not inside(points).any(axis=1).all():
        raise InputError(f"An anticrossing of {labelled.file} lies outside it. Give (x, y) in the scan's own units.")
    points = np.take_along_axis(points, points.sum(axis=2).argsort(axis=1)[..., np.newaxis], axis=1)
    links = np.zeros((len(points), len(points)), bool)
    heights = points.sum(axis=(1, 2))
    for line in labelled.lines:
        if max(line) >= len(points) or line[0] == line[1]:
            raise InputError(
                f"The line {list(line)} of {labelled.file} must join two of its {len(points)} anticrossings."
            )
        # A line runs from the upper point of the lower anticrossing.
        links[tuple(sorted(line, key=lambda i: heights[i]))] = True
    return Example(channels(values), points, links, np.full((len(points), 2), np.nan))
