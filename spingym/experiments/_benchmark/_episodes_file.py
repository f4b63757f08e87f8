"""The lines of `episodes.jsonl`: one finished episode each, in the order they finished."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

import pydantic

from .._engine._work import Record
from ._manifest import Key

EPISODES = "episodes.jsonl"
VERDICTS = ("success", "false_claim", "no_claim", "error")
_RECORD = pydantic.TypeAdapter(Record)


def episode_line(key: Key, record: Record) -> bytes:
    """Return the line that stores an episode."""
    return json.dumps({"env": key[0], "agent": key[1], **vars(record)}, separators=(",", ":")).encode("ascii") + b"\n"


def read_line(line: bytes) -> tuple[Key, Record] | None:
    """Return the episode in a line, or None if the line is torn or damaged."""
    try:
        content = json.loads(line)
        key = (str(content["env"]), str(content["agent"]))
        record = _RECORD.validate_python(content)
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    total = record.lab_seconds + record.compute_seconds + sum(record.stage_seconds.values())
    return (key, record) if line.endswith(b"\n") and record.verdict in VERDICTS and math.isfinite(total) else None


def episode_lines(folder: Path) -> Iterator[bytes]:
    """Yield a folder's lines one at a time."""
    if (folder / EPISODES).exists():
        with (folder / EPISODES).open("rb") as file:
            yield from file
