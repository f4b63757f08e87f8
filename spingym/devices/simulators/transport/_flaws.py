"""The flaws of a transport device that lie outside its model: in the gates' history, the wiring and the amplifiers."""

from dataclasses import dataclass, field

import numpy as np

from spingym.scans import Floats

# An amplifier's zero follows the temperature of the room, which its air conditioning cycles in this time (s).
WANDER_PERIOD = 1800.0


@dataclass
class Flaws:
    """What imperfections add to the flaws of a difficulty. The defaults add nothing.

    Attributes:
        open_at: the voltage (V) on every barrier at which no gate depletes the channel.
        bias_offset: what the amplifier adds to the bias (V).
        zero: what it reads with no current (A).
        wander: how far (A) that zero swings with the room's temperature.
        gain: its reading for each ampere, which is -1 if it inverts.
        noise: a factor on its noise.
        leak: the conductance (S) of a path beside the dots.
        drift: of each dot's induced charge (e/s).
        backlash: how far (V) each barrier lags behind its gate.
        pick_up: what the lock-in reads with no spin signal (A), as x + iy.
        rectification: the share by which the drive changes the current while it is on.
    """

    open_at: float = 0.0
    bias_offset: float = 0.0
    zero: float = 0.0
    wander: float = 0.0
    gain: float = 1.0
    noise: float = 1.0
    leak: float = 0.0
    drift: Floats = field(default_factory=lambda: np.zeros(2))
    backlash: Floats = field(default_factory=lambda: np.zeros(3))
    pick_up: complex = 0j
    rectification: float = 0.0
