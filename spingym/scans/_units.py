"""Units: find them in labels, and convert prefixed ones to SI."""

import re
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ._scan import Axis, Scan
from .encoding import decode

_Quantity = TypeVar("_Quantity", Axis, Scan)

# The SI prefixes, with the three ways to write micro.
_PREFIXES = {
    "a": 1e-18,
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "\N{MICRO SIGN}": 1e-6,
    "\N{GREEK SMALL LETTER MU}": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
}
_SYMBOLS = {symbol: symbol for symbol in ("V", "A", "s", "Hz", "T", "S", "K", "W", "F", "eV", "Ohm")} | {
    "sec": "s",
    "ohm": "Ohm",
    "\N{OHM SIGN}": "Ohm",
    "\N{GREEK CAPITAL LETTER OMEGA}": "Ohm",
}
# The prefixes of units that are spelt out, such as millivolts.
_WORD_PREFIXES = {"": 1.0, "pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "mega": 1e6}
_WORDS = {"volt": "V", "amp": "A", "ampere": "A", "second": "s", "hertz": "Hz", "tesla": "T", "ohm": "Ohm"}

# The factor to SI, and the SI unit, of each symbol.
_BY_SYMBOL = {
    prefix + symbol: (factor, base)
    for prefix, factor in (_PREFIXES | {"": 1.0}).items()
    for symbol, base in _SYMBOLS.items()
    # No lab of this kind has megavolts or megatesla, so a capital M there comes from a header in capitals.
    if factor <= 1e3 or base in ("Hz", "Ohm")
} | {"min": (60.0, "s")}
# Case is dropped only where it cannot matter: "mhz" could be either end of the scale, and "MS" a time or a conductance.
_ANY_CASE = (
    "V",
    "mV",
    "uV",
    "nV",
    "mA",
    "uA",
    "nA",
    "Hz",
    "kHz",
    "GHz",
    "eV",
    "meV",
    "ueV",
    "sec",
    "msec",
    "usec",
    "nsec",
)
_BY_LOWER_CASE = {
    prefix + word + plural: (factor, base)
    for prefix, factor in _WORD_PREFIXES.items()
    for word, base in _WORDS.items()
    for plural in ("", "s")
} | {unit.lower(): _BY_SYMBOL[unit] for unit in _ANY_CASE}
_BY_SYMBOL |= {"MHZ": _BY_SYMBOL["MHz"], "PA": _BY_SYMBOL["pA"], "MT": _BY_SYMBOL["mT"], "MK": _BY_SYMBOL["mK"]}
# After a name, with no brackets, "PA" or "MT" is more likely part of the name.
_SUFFIXES = _BY_SYMBOL.keys() - {"PA", "MT", "MK"} | {"MV"}
_NO_UNIT = {"", "unknown", "none", "null", "-"}
_OTHER_UNITS = {"a.u.", "au", "arb", "arb.", "arb.unit", "arb. units", "counts", "db", "dbm", "deg", "rad", "%"}

_DURATION = re.compile(r"time|delay|duration|wait|^tau$|^t$", re.IGNORECASE)
_BRACKETED = re.compile(r"(?P<name>.*\S)\s*(?:\((?P<round>[^()]*)\)|\[(?P<square>[^\[\]]*)\])", re.DOTALL)
_SUFFIXED = re.compile(r"(?P<name>.*?\S)(?P<mark>\s*/\s*|\s+in\s+|,\s*|_|\s+)(?P<unit>[^\s/_,]+)", re.DOTALL)
# In brackets, a few characters that are no bare number are taken for a unit even if unknown: "a.u.", "e^2/h", "dBm".
_LONGEST_UNKNOWN_UNIT = 12
# Longer labels are prose, and are not worth the patterns' backtracking.
_LONGEST_LABEL = 200


def si_factor(unit: str) -> tuple[float, str]:
    """Tell how to convert a unit to SI.

    Args:
        unit: A symbol such as "mV", or a word such as "millivolts".

    Returns:
        The factor and the SI unit, such as (1e-3, "V"). An unknown or empty unit stays as it is, with the factor 1.
    """
    return _known(unit.strip()) or (1.0, unit)


def to_si(scan: Scan) -> Scan:
    """Convert a scan to SI units.

    Args:
        scan: In any units.

    Returns:
        The scan with its signal and its axes converted. Unknown units stay as they are.

    Examples:
        >>> scan = to_si(Scan([1, 2], (Axis("P1", [0, 250], "mV"),), "current", "nA"))
        >>> scan.x.values.tolist(), scan.x.unit, scan.unit
        ([0.0, 0.25], 'V', 'A')
    """
    axes = tuple(_scaled(axis) for axis in scan.axes)
    return replace(_scaled(scan), axes=axes)


def split_label(label: str) -> tuple[str, str]:
    """Return the name and the unit of a label such as "B8 (mV)", "I [nA]", "Gate /mV" or "time_us"."""
    label = label.strip()
    if len(label) > _LONGEST_LABEL:
        return label, ""
    if match := _BRACKETED.fullmatch(label):
        unit = (match["round"] or match["square"] or "").strip()
        if unit in ("S", "MS", "US", "NS") and _DURATION.search(match["name"]):
            return match["name"], unit.lower()
        if _known(unit) or (len(unit) <= _LONGEST_UNKNOWN_UNIT and not unit.isdigit()):
            return match["name"], unit
    if (match := _SUFFIXED.fullmatch(label)) and match["unit"] in _SUFFIXES and _is_unit_suffix(match):
        return match["name"], match["unit"]
    return label, ""


def stated_unit(*places: object) -> str:
    """Return the first of these attributes that states a unit, or the empty string."""
    for place in places:
        unit = as_text(place).strip()
        if unit.lower() not in _NO_UNIT:
            return unit
    return ""


def name_and_unit(name: str, label: object = "", *units: object) -> tuple[str, str]:
    """Return a quantity's name and its unit, which may stand in an attribute, in its label or in the name itself."""
    bare, in_name = split_label(name)
    unit = stated_unit(*units, split_label(as_text(label))[1], in_name)
    return (bare if in_name and in_name == unit else name), unit


def as_text(attribute: object) -> str:
    """Return an attribute as text, be it stored as text, as bytes or as an array of one of them."""
    if isinstance(attribute, np.ndarray | list | tuple):
        attribute = np.ravel(attribute)[0] if np.size(attribute) == 1 else ""
    if isinstance(attribute, bytes):
        return decode(attribute)
    if not isinstance(attribute, str):
        return ""
    # h5py hands over bytes that are not UTF-8 as lone surrogates, which cannot be printed.
    return str(attribute) if attribute.isascii() else decode(attribute.encode("utf-8", "surrogateescape"))


def is_unit(text: str) -> bool:
    """Say whether the text is a unit and no name."""
    return _known(text.strip()) is not None or text.strip().lower() in _NO_UNIT | _OTHER_UNITS


def _is_unit_suffix(match: re.Match[str]) -> bool:
    """Tell "gate_V" from "gate_A" or "V_T", where the letter more likely names a gate."""
    if match["mark"].strip() not in ("", "_") or len(match["unit"]) > 1:
        return match["unit"] not in ("as", "min") or match["mark"].strip() == "/"
    if match["unit"] == "A":
        return re.search(r"curr|^i(_|$|sd|dc)", match["name"], re.IGNORECASE) is not None
    if match["unit"] == "T":
        return re.search(r"field|^b(_?[xyz])?$", match["name"], re.IGNORECASE) is not None
    if match["unit"] == "s":
        return _DURATION.search(match["name"]) is not None
    return match["unit"] == "V"


def _known(unit: str) -> tuple[float, str] | None:
    return _BY_SYMBOL.get(unit) or _BY_LOWER_CASE.get(unit.lower())


def _scaled(quantity: _Quantity) -> _Quantity:
    factor, unit = si_factor(quantity.unit)
    return replace(quantity, values=quantity.values if factor == 1 else quantity.values * factor, unit=unit)
