"""Measure the lever arms on a rack that can warm its fridge: a lead's line is kT wide, and then T is known."""

import math

import numpy as np

from spingym.analysis.fits.interdot_line import Measured
from spingym.devices import Move, NotTunable, Plan, Stage

from .broadening import measure_broadening
from .counting import DotCounter
from .layout import TEMPERATURE

# The fridge is warmed to this (K), or to its limit. Heat is then most of a line's width, and still far below a cell's.
_WARM = 0.5
# Each width is averaged down to this share.
_PRECISION = 0.01
# The warm line must be this many times as wide as the cold one, or the result would hang on how carriers cool.
_LEAST_WIDENING = 1.8


def measure_lever_arms(counter: DotCounter, cold: float) -> Plan[list[Measured]]:
    """Fit each dot's first line in the warm fridge, cool it again, and put the counter's energies on that scale.

    The square of the carriers' temperature is taken to be that of the fridge's, plus a constant.

    Args:
        counter: what has measured the dots, with any guess at their lever arms.
        cold: the fridge's temperature (K) now.

    Returns:
        Each plunger's pull (eV/V) on its own dot.
    """
    yield Stage("lever arms")
    fit = counter.electrostatics
    end = counter.clearest_end
    warm = counter.sensor.layout.description.clip(TEMPERATURE, _WARM)
    narrow = (yield from measure_broadening(counter, math.inf)).temperature
    yield Move(at={TEMPERATURE: warm})
    widths = []
    try:
        for dot in range(fit.dots):
            widths.append((yield from measure_broadening(counter, math.inf, warm, dot, _PRECISION)).temperature)
    except NotTunable:
        yield Move(at={TEMPERATURE: cold})
        raise
    yield Move(at={TEMPERATURE: cold})
    wide = widths[end]
    if wide.value < _LEAST_WIDENING * narrow.value:
        raise NotTunable(
            f"From {cold * 1e3:.0f} to {warm * 1e3:.0f} mK, a line's width changed by a factor of only "
            f"{wide.value / narrow.value:.2g}, which gives no lever arm. Allow a higher {TEMPERATURE}, ramp it more "
            "slowly so that the chip follows, or give the lever arms."
        )
    carriers = wide.value * math.sqrt((warm**2 - cold**2) / (wide.value**2 - narrow.value**2))
    values, errors = np.array(widths).T
    counter.rescale(carriers / values)
    return [
        Measured(float(arm), float(arm * share))
        for arm, share in zip(np.diag(fit.lever_arms), errors / values, strict=True)
    ]
