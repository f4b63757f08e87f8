"""Units in labels, and their conversion to SI."""

import numpy as np
import pytest
from scipy import constants

from spingym.scans import load, si_factor, to_si


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("mV", (constants.milli, "V")),
        ("millivolts", (constants.milli, "V")),
        ("pA", (constants.pico, "A")),
        ("\N{MICRO SIGN}s", (constants.micro, "s")),
        ("\N{GREEK SMALL LETTER MU}s", (constants.micro, "s")),
        ("mS", (constants.milli, "S")),
        ("MHz", (constants.mega, "Hz")),
        ("mHz", (constants.milli, "Hz")),
        ("T", (1, "T")),
        ("min", (constants.minute, "s")),
        ("", (1, "")),
        ("a.u.", (1, "a.u.")),
        ("dBm", (1, "dBm")),
    ],
)
def test_factor(unit, expected):
    assert si_factor(unit) == expected


def test_to_si_scales_axes_and_signal(diagram):
    converted = to_si(diagram)
    assert [quantity.unit for quantity in (*converted.axes, converted)] == ["V", "V", "A"]
    np.testing.assert_allclose(converted.y.values, diagram.y.values / 1e3)
    np.testing.assert_allclose(converted.values, diagram.values / 1e9)


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("I(nA)", ("I", "nA")),
        ("G [e^2/h]", ("G", "e^2/h")),
        ("Strom in pA", ("Strom", "pA")),
        ("current_A", ("current", "A")),
        ("gate_A", ("gate_A", "")),
        ("V_T", ("V_T", "")),
        ("channel (2)", ("channel (2)", "")),
    ],
)
def test_unit_in_a_label(label, expected):
    found = load({label: [1.0, 3.0, 2.0]})
    assert (found.name, found.unit) == expected
