"""Read Labber's logs.

`Data/Data` holds the stepped and the logged channels as (point, channel, row). A channel that returns a whole trace
at each point is in `Traces`, as (sample, part, point). A log that was appended has the same layout, in a group `Log_2`.
"""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spingym.errors import InputError

from .._signal import Array, Column, FileSignal, RawReadings
from .._tidying._points import follows
from .._units import as_text, name_and_unit, stated_unit
from ._table import table_signals

_log = logging.getLogger("spingym.scans")

_APPENDED = re.compile(r"Log_\d+")


def is_labber(datasets: Mapping[str, Any]) -> bool:
    """Say whether these are the datasets of a Labber log."""
    return "Data/Channel names" in datasets or ("Step list" in datasets and "Log list" in datasets)


def labber_signals(datasets: Mapping[str, Any], fetch: Callable[[Any], Array]) -> list[FileSignal]:
    """Return the logged channels, against the stepped ones. `fetch` reads a dataset within the size limit."""
    signals = _log_signals(datasets, fetch)
    appended = [
        group for group in dict.fromkeys(key.partition("/")[0] for key in datasets) if _APPENDED.fullmatch(group)
    ]
    if not appended:
        return signals
    signals = [
        replace(signal, read=partial(_read_first_log, signal, f"{appended[0]}/{signal.name}")) for signal in signals
    ]
    for group in appended:
        own = {
            key.removeprefix(f"{group}/"): dataset for key, dataset in datasets.items() if key.startswith(f"{group}/")
        }
        for signal in _log_signals(own, fetch):
            aliases = tuple(f"{group}/{alias}" for alias in signal.aliases)
            signals.append(replace(signal, name=f"{group}/{signal.name}", aliases=aliases, minor=True))
    return signals


def _read_first_log(signal: FileSignal, other: str) -> RawReadings:
    _log.warning("More logs were appended to this Labber file, and the first is read. Another signal is %r.", other)
    return signal.read()


def _log_signals(datasets: Mapping[str, Any], fetch: Callable[[Any], Array]) -> list[FileSignal]:
    def texts(key: str, field: str) -> list[str]:
        table: Array = fetch(datasets[key]) if key in datasets else np.empty(0)
        return [as_text(text) for text in table[field]] if field in (table.dtype.names or ()) else []

    units = dict(zip(texts("Channels", "name"), texts("Channels", "unitPhys"), strict=False))
    names = texts("Data/Channel names", "name")
    channels = _channels(datasets.get("Data/Data"), fetch, names, texts("Data/Channel names", "info"), units)
    stepped = texts("Step list", "channel_name")
    logged = texts("Log list", "channel_name") or [name for name in channels if stepped and name not in stepped]
    traces = [key for key, dataset in datasets.items() if key.startswith("Traces/") and dataset.ndim == 3]
    if not logged and not traces:
        return table_signals([_flat(column) for column in channels.values()])
    setpoints = _setpoints([column for name, column in channels.items() if name not in logged])
    signals = [FileSignal.of(_flat(column), setpoints) for name, column in channels.items() if name in logged]
    for key in traces:
        label = key.removeprefix("Traces/")
        name, unit = name_and_unit(label, "", units.get(label))
        ndim = 1 + len(setpoints)
        signals.append(FileSignal(name, unit, ndim, partial(_traces, key, datasets, fetch, setpoints)))
    # Labber names a channel "instrument - quantity", and people say the quantity.
    return [replace(signal, aliases=(signal.name.rpartition(" - ")[2],)) for signal in signals]


def _channels(
    data: Any, fetch: Callable[[Any], Array], names: Sequence[str], parts: Sequence[str], units: Mapping[str, str]
) -> dict[str, Column]:
    """Return each channel as (row, point). A complex one is stored as two channels of one name."""
    if data is None or not data.size:
        return {}
    if data.ndim != 3 or data.shape[1] != len(names):
        raise InputError(
            f"is a Labber log that names {len(names)} channels, but its data is {data.shape}. Save it again."
        )
    stored = fetch(data).astype(float).transpose(1, 2, 0)
    taken = np.ravel(data.parent.attrs.get("Entries, last trace", ()))
    if taken.size == 1 and taken[0] > 0 and not np.all(data.parent.attrs.get("Completed", False)):
        stored[:, -1, int(taken[0]) :] = np.nan
    channels: dict[str, Column] = {}
    for label, part, values in zip(names, parts or [""] * len(names), stored, strict=True):
        if label in channels and part.lower().startswith("imag"):
            values = channels[label].values + 1j * values
        name, unit = name_and_unit(label, "", units.get(label))
        channels[label] = Column(name, values, unit)
    return channels


def _flat(column: Column) -> Column:
    return replace(column, values=column.values.ravel())


def _setpoints(steps: Sequence[Column]) -> list[Column]:
    """Return the loops of the measurement, slowest first, without the channels that a relation ties to them."""
    loops: list[Column] = []
    for step in steps:
        known = np.isfinite(step.values)
        if np.iscomplexobj(step.values) or not known.any() or not np.ptp(step.values[known]):
            continue
        within_rows = np.any(np.abs(np.diff(step.values, axis=1)) > 0)
        # Only the first channel of the step list is swept within a row.
        if within_rows and loops:
            continue
        if not any(follows(step.values[known], np.nan_to_num(loop.values[known])) for loop in loops):
            loops.append(step)
    return [_flat(loop) for loop in reversed(loops)]


def _traces(
    key: str, datasets: Mapping[str, Any], fetch: Callable[[Any], Array], setpoints: Sequence[Column]
) -> RawReadings:
    dataset = datasets[key]
    stored = fetch(dataset).astype(float).transpose(1, 2, 0)
    is_complex = len(stored) > 1 and bool(np.all(dataset.attrs.get("complex", len(stored) == 2)))
    values = stored[0] + 1j * stored[1] if is_complex else stored[0]
    samples = np.arange(values.shape[1])
    if f"{key}_N" in datasets and len(lengths := fetch(datasets[f"{key}_N"]).ravel()) in (1, len(values)):
        values = np.where(samples < lengths[:, None], values, np.nan)
    if len(stored) > 1 + is_complex:
        # A trace that is not evenly spaced carries its own setpoints.
        x = stored[-1]
    elif f"{key}_t0dt" in datasets:
        starts_and_steps = fetch(datasets[f"{key}_t0dt"]).reshape(-1, 2)[: len(values)]
        x = starts_and_steps[:, :1] + starts_and_steps[:, 1:] * samples
    else:
        x = samples[None, :].astype(float)
    x = x[:1] if np.all(x == x[:1]) else x
    name = as_text(dataset.attrs.get("x, name")) or "sample"
    count = min([len(values), *(len(column.values) for column in setpoints)])
    outer = [replace(column, values=column.values[:count, None]) for column in setpoints]
    return RawReadings(values[:count], [*outer, Column(name, x[:count], stated_unit(dataset.attrs.get("x, unit")))])
