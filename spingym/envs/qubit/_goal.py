"""The goal of a driven spin resonance, scored by the entropy of a field sweep as in Schuff et al. (2024)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import ndimage, stats

from spingym.devices import Description, Found, Plan
from spingym.devices.constants import LARMOR
from spingym.procedures.qubit.layout import Controls, scale
from spingym.procedures.qubit.lock_in import lock_in_line
from spingym.procedures.qubit.rabi import flipping_field
from spingym.procedures.qubit.segment import ReadoutSegment
from spingym.procedures.transport.layout import at_plungers
from spingym.scans import Floats, Scan

from .._actions import Claim
from .._goal import Goal, Reading

# The drive frequencies (Hz) of Schuff et al.
_FREQUENCIES = (2.6e9, 2.9e9)
# The points of their field sweep.
_POINTS = 300
# Their lock-in's time constant (s).
_SECONDS = 1.0
# A sweep is smoothed by this many points, about the width of a line.
_SMOOTHING = 1.5
# A peak of this many sigma is rare in 300 points of noise, and so worth a closer look.
_LEAST_SIGNIFICANCE = 4.5


def entropy(trace: Floats) -> float:
    """Return the Shannon entropy of what stands above a trace's median, over the most that it can be."""
    above = np.maximum(trace - np.median(trace), 0)
    return float(stats.entropy(above) / math.log(len(trace))) if above.any() else 1.0


@dataclass(frozen=True)
class FieldSweep:
    """One field sweep: the controls, with the field on its highest peak, the sweep and its entropy."""

    controls: Controls
    scan: Scan
    entropy: float


class ResonanceGoal(Goal):
    """A readout spot, a drive frequency and a burst time at which a field sweep shows a spin resonance.

    The box has the place `along` the segment and its `detuning`, the `frequency` and the `burst`. The probe sweeps the
    field, and the score is the sweep's entropy. A point passes if the sweep has a clear peak. It is confirmed if Rabi
    oscillations at that peak show that the burst flips the spin.

    Args:
        description: the device's.
        segment: where the readout segment lies with the pulse on.

    Attributes:
        attempts: every sweep so far.
    """

    steps = 30
    features: ClassVar[tuple[str, ...]] = ("significance", "peak_field")

    def __init__(self, description: Description, segment: ReadoutSegment) -> None:
        drive = description.control("frequency")
        covered = drive.low <= _FREQUENCIES[0] and drive.high >= _FREQUENCIES[1]
        low, high = (description.clip("burst", 0.5 / scale(description, end)) for end in ("rabi_high", "rabi_low"))
        frequencies = _FREQUENCIES if covered else (drive.low, drive.high)
        super().__init__({"along": (-1, 1), "detuning": (0, 1), "frequency": frequencies, "burst": (low, high)})
        self._description = description
        self._segment = segment
        self._fields: dict[tuple[float, ...], float] = {}
        self.attempts: list[FieldSweep] = []

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Sweep the field up to the resonance of the lowest g-factor, and score the sweep."""
        highest = self.box["frequency"][1] / (LARMOR * scale(self._description, "g_low"))
        scan = yield lock_in_line(self._description, self._drive(point), "field", (0, highest), _POINTS, _SECONDS)
        smooth = ndimage.gaussian_filter1d(scan.values - np.median(scan.values), _SMOOTHING)
        spread = stats.median_abs_deviation(smooth, scale="normal")
        significance = float(smooth.max() / spread) if spread else 0.0
        field = self._fields[tuple(point.values())] = float(scan.x.values[smooth.argmax()])
        self.attempts.append(FieldSweep(self.claim(point).controls, scan, entropy(scan.values)))
        if done := significance >= _LEAST_SIGNIFICANCE:
            yield Found("peak", x=[field])
        return Reading(self.attempts[-1].entropy, done, (significance / 10, field / highest))

    def confirm(self, point: Mapping[str, float]) -> Plan[bool]:
        """Say whether the burst flips a spin at the peak that the probe saw."""
        field = yield from flipping_field(self._description, self.claim(point).controls, _SECONDS)
        if field is not None:
            self._fields[tuple(point.values())] = field
        return field is not None

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Claim this spot and drive, with the field on the peak if the point has been probed."""
        field = self._fields.get(tuple(point.values()))
        return Claim(self._drive(point) | ({} if field is None else {"field": field}))

    def _drive(self, point: Mapping[str, float]) -> dict[str, float]:
        spot = at_plungers(self._segment.place(point["along"], point["detuning"]))
        pulse = self._segment.pulse(self._description)
        return spot | {"pulse": pulse, "frequency": point["frequency"], "burst": point["burst"]}
