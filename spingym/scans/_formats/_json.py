"""Read qtt's JSON data sets, and JSON that simply holds lists of numbers."""

import base64
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spingym.errors import InputError

from .._limits import MOST_JSON_BYTES, check_bytes, check_shape
from .._signal import Array, FileSignal, is_numeric
from ..encoding import decode
from ._legacy import LegacyArray, legacy_signals
from ._numpy import PICKLE_REFUSAL
from ._objects import object_signals

# qtt wraps a data set in up to three objects.
_DEEPEST_WRAPPING = 4


@contextmanager
def open_json(file: Path) -> Iterator[list[FileSignal]]:
    """Yield the signals of a JSON file."""
    check_bytes("JSON", file.stat().st_size, MOST_JSON_BYTES)
    try:
        document = _parsed(decode(file.read_bytes()))
    except json.JSONDecodeError as error:
        raise InputError(f"is truncated or is not valid JSON ({error}). Copy or export it again.") from None
    if arrays := _data_set(document, _DEEPEST_WRAPPING):
        yield legacy_signals({key: _legacy_array(entry) for key, entry in arrays.items()})
    else:
        # Lone numbers in JSON are settings.
        yield [signal for signal in object_signals(_decoded(document)) if signal.ndim]


def _parsed(text: str) -> Any:
    """Return the document, or the list of them if each line holds one (JSON Lines)."""
    try:
        return json.loads(text, object_hook=_unwrap)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":
            with suppress(json.JSONDecodeError):
                return [json.loads(line, object_hook=_unwrap) for line in re.split("[\r\n]", text) if line.strip()]
        raise


def _decoded(node: Any) -> Any:
    """Return the document with an array in place of each encoded one, at any depth."""
    if _is_encoded(node):
        return _array(node)
    if isinstance(node, dict):
        return {key: _decoded(value) for key, value in node.items()}
    if isinstance(node, list) and node and isinstance(node[0], dict):
        return [_decoded(item) for item in node]
    return node


def _unwrap(entry: dict[str, Any]) -> Any:
    return entry["__content__"] if "__object__" in entry and "__content__" in entry else entry


def _is_encoded(value: object) -> bool:
    return isinstance(value, dict) and "__ndarray__" in value


def _data_set(node: object, depth: int) -> dict[str, Any]:
    if not isinstance(node, dict) or depth < 0:
        return {}
    arrays = node.get("arrays")
    if isinstance(arrays, dict) and all(isinstance(entry, dict) and "ndarray" in entry for entry in arrays.values()):
        return arrays
    return next(filter(None, (_data_set(child, depth - 1) for child in node.values())), {})


def _legacy_array(entry: dict[str, Any]) -> LegacyArray:
    stored = entry["ndarray"]
    shape = _shape(stored) if _is_encoded(stored) else np.shape(stored)
    return LegacyArray(entry, shape, entry.get("set_arrays") or (), partial(_array, stored))


def _shape(encoded: dict[str, Any]) -> tuple[int, ...]:
    return tuple(map(int, encoded.get("__shape__", encoded.get("shape", ()))))


def _array(stored: Any) -> Array:
    if not _is_encoded(stored):
        return np.array(stored, dtype=float)
    check_shape("an array", _shape(stored))
    dtype = np.dtype(stored.get("__data_type__", stored.get("dtype", "float64")))
    if not is_numeric(dtype):
        raise InputError(PICKLE_REFUSAL if dtype.hasobject else "has an array of text. Choose another --signal.")
    content = stored["__ndarray__"]
    values = np.frombuffer(base64.b64decode(content), dtype) if isinstance(content, str) else np.array(content, dtype)
    return values.reshape(_shape(stored) or -1).copy()
