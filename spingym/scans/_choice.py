"""Choose the one signal that is meant, among those that a file offers."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from spingym.errors import InputError

from ._signal import FileSignal, RawReadings
from ._units import si_factor
from ._vocabulary import is_housekeeping

_CARTESIAN = {"i": "q", "x": "y", "re": "im", "real": "imag"}
_POLAR = {"mag": "phase", "magn": "phase", "magnitude": "phase", "amplitude": "phase", "amp": "phase", "r": "theta"}
# The radians in each unit that a phase may have.
_RADIANS = {"rad": 1.0, "deg": np.pi / 180, "degree": np.pi / 180, "degrees": np.pi / 180, "°": np.pi / 180}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
# What a message calls a signal with this many axes.
_SHAPES = {0: "one value", 1: "line", 2: "map"}
# A message lists this many signals, which fit on a screen.
_MOST_LISTED = 30


def choose(signals: Sequence[FileSignal], name: str | None, ndim: int | None) -> FileSignal:
    """Return the signal with this name, or else the only one that can be meant. Two quadratures count as one."""
    if not signals:
        raise InputError("holds no numeric readings. Check that it is the measurement, and not its settings.")
    pairs = list(_quadrature_pairs(signals))
    offered = [*signals, *(pair for pair, _ in pairs)]
    if name is not None:
        return _by_name(offered, name)
    halves = {half for _, both in pairs for half in both}
    names = {signal.name.lower() for signal in signals}
    preferences: list[Callable[[FileSignal], bool]] = [
        lambda signal: signal not in halves,
        lambda signal: not signal.minor,
        lambda signal: signal.ndim == ndim,
        lambda signal: signal.ndim > 0,
        lambda signal: not is_housekeeping(signal.name),
        lambda signal: not (signal.name.lower().endswith("_raw") and signal.name.lower()[:-4] in names),
    ]
    likely = offered
    for preferred in preferences:
        likely = [signal for signal in likely if preferred(signal)] or likely
    if len(likely) > 1:
        raise InputError(f"holds several signals: {_listing(offered)}. Choose one with --signal (signal= in Python).")
    return likely[0]


def _by_name(signals: Sequence[FileSignal], name: str) -> FileSignal:
    wanted = name.strip().casefold()
    tests: list[Callable[[FileSignal], bool]] = [
        lambda signal: signal.name == name,
        lambda signal: name in signal.aliases,
        lambda signal: wanted in [spelling.casefold() for spelling in _spellings(signal)],
    ]
    for test in tests:
        matches = [signal for signal in signals if test(signal)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"has several signals called {name!r}: {_listing(matches)}. Give --signal one of those.")
    raise InputError(f"has no signal {name!r}. Give --signal one of: {_listing(signals)}.")


def _spellings(signal: FileSignal) -> list[str]:
    labels = [form.format(signal.name, signal.unit) for form in ("{} ({})", "{} [{}]", "{}({})", "{}_{}", "{}/{}")]
    return [signal.name, *signal.aliases, *labels]


def _listing(signals: Sequence[FileSignal]) -> str:
    listed = [f"{signal.name!r} ({_SHAPES.get(signal.ndim, 'stack of maps')})" for signal in signals[:_MOST_LISTED]]
    return ", ".join(listed) + (f" and {len(signals) - len(listed)} more" if len(signals) > len(listed) else "")


def _quadrature_pairs(signals: Sequence[FileSignal]) -> Iterator[tuple[FileSignal, tuple[FileSignal, FileSignal]]]:
    """Find signals whose names differ only as I and Q, X and Y, or magnitude and phase."""
    by_words = {tuple(word.lower() for word in _WORD.findall(signal.name)): signal for signal in signals}
    for words, first in by_words.items():
        for place, word in enumerate(words):
            partner = _CARTESIAN.get(word) or _POLAR.get(word, "")
            second = by_words.get((*words[:place], partner, *words[place + 1 :]))
            if second is None or second.ndim != first.ndim:
                continue
            cartesian = word in _CARTESIAN and si_factor(first.unit)[1] == si_factor(second.unit)[1]
            polar = word in _POLAR and second.unit.lower() in _RADIANS and not first.unit.lower().startswith("db")
            if cartesian or polar:
                yield _joined(first, second, polar), (first, second)
                break


def _joined(first: FileSignal, second: FileSignal, polar: bool) -> FileSignal:
    def read() -> RawReadings:
        one = first.read()
        other = second.read()
        a = one.values
        b = other.values
        if a.ndim == b.ndim == 1 and len(a) != len(b):
            # A run can stop between the two readings of a point.
            count = min(len(a), len(b))
            one = one if len(a) == count else other
            a = a[:count]
            b = b[:count]
        if a.shape != b.shape:
            raise InputError(f"{first.name!r} and {second.name!r} differ in shape. Choose one with --signal.")
        if polar:
            return RawReadings(a * np.exp(1j * _RADIANS[second.unit.lower()] * b), one.setpoints)
        return RawReadings(a + 1j * (si_factor(second.unit)[0] / si_factor(first.unit)[0]) * b, one.setpoints)

    return FileSignal(f"{first.name}+{second.name}", first.unit, first.ndim, read, minor=first.minor and second.minor)
