"""The spin-qubit simulator: the nanowire double dot, with the magnet, drive and lock-in of Schuff et al. (2024)."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.constants import e

from spingym.scans import Floats

from ..._description import Control, Signal
from ..transport import TransportSimulator
from ..transport.imperfections import TRANSPORT_IMPERFECTIONS
from ..transport.rate_equation import BIAS
from ._lock_in import SIGNALS, LockIn
from .imperfections import SPIN_IMPERFECTIONS
from .spins import BURST, CYCLE, PULSE, SpinModel, draw_spins
from .truth import QubitTruth, Spots, pulse_stage

# The magnet, source and waveform generator of Schuff et al.
_CONTROLS = (
    Control("field", -0.5, 0.5, max_step=0.01, ramp_rate=0.005, unit="T"),
    Control("frequency", 2e9, 3e9, max_step=1e9, ramp_rate=1e11, unit="Hz"),
    Control("burst", 0.0, 60e-9, max_step=60e-9, ramp_rate=6e-6, unit="s"),
    Control("pulse", -0.02, 0.02, max_step=0.01, ramp_rate=0.1),
)
# Their pulse and field, and the ranges that they searched.
_SCALES = {"pulse": 0.012, "field": 0.1, "g_low": 0.5, "g_high": 3.0, "rabi_low": 30e6, "rabi_high": 250e6}
# The magnet's largest remanence (T).
_REMANENCE = {"easy": 0.0, "lab": 0.006, "hard": 0.012, "wild": 0.006}
# The lock-in's glitches a second.
_GLITCH_RATE = {"easy": 0.0, "lab": 1 / 400, "hard": 1 / 100, "wild": 1 / 400}
# At the chopping frequency the amplifier has this share of its DC noise. A good resonance then stands about 15
# sigma high with a time constant of 1 s, as in the measured lines of Schuff et al.
_QUIETER = 0.3
# The drive also shakes the levels, which changes the current by up to this share while it is on.
_RECTIFICATION = 0.04


class QubitSimulator(TransportSimulator):
    """A hole double dot that can hold a spin qubit.

    Beside the controls of a `TransportSimulator` it has the magnet's `field`, the drive's `frequency`, the `burst`
    time, and `pulse`: the step on RP from the readout stage to the burst, in a cycle of 130 ns. The signals `lockin_x`,
    `lockin_y` and `lockin_r` show the current that the bursts add.

    Args:
        rng: a generator or a seed, from which the device and its noise are drawn.
        difficulty: `easy`, `lab`, `hard` or `wild`.
        platform: the kind of double dot.
        spins: fixed spin parameters, in place of random ones.
    """

    known_imperfections = (*TRANSPORT_IMPERFECTIONS, *SPIN_IMPERFECTIONS)

    def __init__(
        self,
        rng: Generator | int | None = None,
        difficulty: str = "lab",
        platform: str = "nanowire",
        spins: SpinModel | None = None,
    ) -> None:
        super().__init__(rng, difficulty, platform)
        plain = self.description
        self.description = replace(
            plain,
            controls=(*plain.controls, *_CONTROLS),
            signals=(*plain.signals, *map(Signal, SIGNALS)),
            scales={**plain.scales, **_SCALES},
        )
        self._position = np.append(self._position, [max(control.low, 0.0) for control in _CONTROLS])
        self._spins = spins or draw_spins(self._rng, self._working_point(), _REMANENCE[difficulty])
        self._lock_in = LockIn(self._rng, _QUIETER * self._density, _GLITCH_RATE[difficulty])
        self._rectification = self._rng.uniform(0, _RECTIFICATION)
        super()._finish(difficulty)

    def _finish(self, difficulty: str) -> None:
        """Wait with the imperfections until the chip has its spins."""

    def change_model(self, **fields: Any) -> None:
        """Change fields of the `TransportModel`. The spins keep their g-factors and Rabi frequencies."""
        super().change_model(**fields)
        self.change_spins(working=self._working_point())

    def change_spins(self, **fields: Any) -> None:
        """Change fields of the `SpinModel`, and with them the truth."""
        self._spins = replace(self._spins, **fields)

    @property
    def truth(self) -> QubitTruth:
        """The hidden state at this moment, for the judge alone."""
        return QubitTruth(**vars(super().truth), spins=self._spins)

    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return the mean current or the lock-in's output at each row of controls."""
        controls = self._as_felt(controls)
        charges = self._stray_charges(controls, starts)
        spins = self._spins
        reading = Spots(self._model, spins, pulse_stage(spins, controls, -1), charges)
        current = shadow = reading.current
        if controls[:, PULSE].any():
            shadow = Spots(self._model, spins, pulse_stage(spins, controls, 1), charges).current
            current = (current + shadow) / 2
        driven = np.zeros(len(controls))
        if controls[:, BURST].any():
            left, right = spins.flips(controls, reading.pairs).T
            # A spin is only turned while it waits in Coulomb blockade, and flipping both blocks the dots again.
            waits = np.exp(-np.abs(shadow) / e * controls[:, BURST])
            lifted = reading.contrast * waits * (left + right - 2 * left * right)
            rectification = self._rectification + self.flaws.rectification
            shaken = rectification * (1 + 2 * spins.standing_wave(controls)) * controls[:, BURST]
            driven = (np.sign(controls[:, BIAS]) * e * lifted + shaken * current) / CYCLE
        if signal in SIGNALS:
            return self._lock_in.read(
                self.flaws.gain * driven, starts + integration, integration, signal, self.flaws.pick_up
            )
        return self._amplified(current + driven / 2, controls, starts, integration)
