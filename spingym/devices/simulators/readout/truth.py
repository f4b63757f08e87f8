"""What the judge of spin readout needs of a simulator's hidden state."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from spingym.scans import Floats


@dataclass(frozen=True, eq=False)
class TrueSpin:
    """The spin that is read, at some read levels. A field is one number, or an array of one for each level.

    Attributes:
        energy: of spin down above the Fermi energy (eV).
        zeeman_energy: of spin up above spin down (eV).
        thermal_energy: kT of the reservoir (eV).
        tunnel_rate: the bare rate of spin down (Hz).
        relaxation_rate: from spin up to spin down (Hz).
        step: what the carrier changes the signal by, in the signal's unit.
        noise_density: of the signal's white noise, one-sided, in its unit per root Hz.
        up_ratio: the bare tunnel rate of spin up, over that of spin down.
    """

    energy: Floats
    zeeman_energy: float
    thermal_energy: float
    tunnel_rate: float | Floats
    relaxation_rate: float
    step: float | Floats
    noise_density: float
    up_ratio: float = 1.0


@runtime_checkable
class ReadoutTruthProtocol(Protocol):
    """What the judge of `SpinReadout` asks of a simulator's `truth`."""

    @property
    def tunable(self) -> bool:
        """Whether the spin can be read on this device at all."""

    def spin(self, controls: Floats, start: Floats, bandwidth: float) -> TrueSpin:
        """Return the spin at each row of `controls` (V, in the description's order).

        Args:
            controls: one row for each read level.
            start: the controls at the episode's start. Of several spins, that nearest its transition there is read.
            bandwidth: of the digitiser (Hz).
        """
