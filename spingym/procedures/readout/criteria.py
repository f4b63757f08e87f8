"""What counts as a tuned readout. These are the goal's terms, known to agents and judge alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from spingym.devices import Description
from spingym.scans import Floats

from ..digitiser import digitiser

# A claim may fall short of the best visibility by this much.
TOLERANCE = 0.03
# Where no more than this can be had, there is no spin readout to speak of.
LEAST_VISIBILITY = 0.2
# The gate that is pulsed is the first of these that the device has: a dot's plunger, or a donor's front gate.
GATES = ("P", "DFL")
# The read level is sought this far (V) from the start, unless the description's scales give a `read_reach`. It covers
# the Zeeman splitting of about 1 T, at a lever arm of 0.04 eV/V or more.
_REACH = 0.006
# The dot is emptied and loaded at least this many reaches from the start, which is beyond every read level.
PULSE_DEPTH = 1.5
# No window (s) is longer: a spin has relaxed by then.
_LONGEST_WINDOW = 1.0
# Fermi functions are cut off this many kT from the Fermi energy, so that their ratios stay finite.
_FAR = 40.0
# Shots are smoothed until the step is this many times their noise. Chance passes half a step once in 3 million.
_CONTRAST = 10.0


def read_gate(description: Description) -> str:
    """Return the gate that sets the read level."""
    return next((gate for gate in GATES if gate in description.names), GATES[0])


def reach(description: Description) -> float:
    """Return how far (V) from the start the read level is sought."""
    return abs(description.scales.get("read_reach", _REACH))


def loading_sign(description: Description) -> float:
    """Return what the scale `carrier_charge` suggests: 1 if a higher voltage loads the dot, and -1 for holes."""
    return -1.0 if description.scales.get("carrier_charge", -1.0) > 0 else 1.0


def needed_amplitude(description: Description) -> float:
    """Return the largest offset (V) that a shot puts on the fast line."""
    return (PULSE_DEPTH + 1) * reach(description)


def readout_box(description: Description, start: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """Return the range of the read level (V), and that of the window's decimal logarithm (of seconds)."""
    gate = description.control(read_gate(description))
    recorder = digitiser(description)
    levels = max(start[gate.name] - reach(description), gate.low), min(start[gate.name] + reach(description), gate.high)
    windows = math.log10(0.5 / recorder.bandwidth), math.log10(min(_LONGEST_WINDOW, recorder.longest))
    return {gate.name: levels, "log_window": windows}


def smoothing_time(step: ArrayLike, noise_density: float) -> Floats:
    """Return the length (s) of the running mean that makes a step plain in white noise of this one-sided density."""
    return (_CONTRAST * noise_density) ** 2 / (2 * np.maximum(np.square(step), (1e-6 * noise_density) ** 2 + 1e-300))


def shortest_blip(smoothing: ArrayLike, bandwidth: float) -> Floats:
    """Return the shortest blip (s) that reaches half its height, behind the amplifier's filter and the running mean."""
    return np.hypot(np.divide(smoothing, 2), math.log(2) / (2 * math.pi * bandwidth))


@dataclass(frozen=True, eq=False)
class SpinLevels:
    """One spin at some read levels. Arrays broadcast against each other, and against times.

    Attributes:
        down: how far (kT) spin down lies above the Fermi energy.
        zeeman: how far (kT) spin up lies above that.
        tunnel_rate, relaxation_rate: (Hz).
        shortest: the shortest blip (s) that is seen. After a shorter one, the dot holds a new electron unnoticed.
        up_ratio: the tunnel rate of spin up, over that of spin down.
    """

    down: Floats
    zeeman: float | Floats
    tunnel_rate: float | Floats
    relaxation_rate: float | Floats
    shortest: Floats
    up_ratio: float | Floats = 1.0

    def _rates(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the rates of seen blips from up and from down, and the two decay rates of their master equation."""
        fills_down = expit(-np.clip(self.down, -_FAR, _FAR))
        fills_up = self.up_ratio * expit(-np.clip(self.down + self.zeeman, -_FAR, _FAR))
        out_up = self.up_ratio * self.tunnel_rate * expit(self.down + self.zeeman)
        out_down = self.tunnel_rate * expit(self.down)
        seen = np.exp(-self.tunnel_rate * (fills_down + fills_up) * self.shortest)
        returns_up = fills_up / (fills_up + fills_down)
        to_down = self.relaxation_rate + out_up * (1 - seen) * (1 - returns_up)
        to_up = out_down * (1 - seen) * returns_up
        leaves_up = out_up * seen + to_down
        leaves_down = out_down * seen + to_up
        # The last term keeps the two rates apart, so that the formulas below need no special case.
        gap = np.sqrt((leaves_up - leaves_down) ** 2 + 4 * to_down * to_up + (1e-6 * self.tunnel_rate) ** 2)
        fast = (leaves_up + leaves_down + gap) / 2
        return out_up * seen, out_down * seen, np.maximum(fast - gap, 1e-12 * fast), fast

    def unseen(self, times: float | Floats) -> tuple[Floats, Floats]:
        """Return the chance that no blip is seen up to these times (s), for spin up and for spin down."""
        from_up, from_down, slow, fast = self._rates()
        early = np.exp(-fast * times)
        late = np.exp(-slow * times)
        up, down = (((fast - rate) * late + (rate - slow) * early) / (fast - slow) for rate in (from_up, from_down))
        return up, down

    def visibility(self, window: float | Floats) -> Floats:
        """Return the chance of a blip within the window (s) for spin up, less that for spin down."""
        up, down = self.unseen(window)
        return down - up

    def best_window(self, log_windows: tuple[float, float]) -> Floats:
        """Return the window (s) of the highest visibility, within a range of decimal logarithms."""
        *_, slow, fast = self._rates()
        return np.clip(np.log(fast / slow) / (fast - slow), 10 ** log_windows[0], 10 ** log_windows[1])
