"""The kinds of transport device: what a lab knows of each, and the ranges that its parameters are drawn from."""

from dataclasses import dataclass, replace

from spingym.errors import UnknownNameError

from ..._description import Control, Description, Signal
from ..ranges import Range

# The wait of Schuff et al. at each point (s).
_INTEGRATION = 0.051
# A usual safe ramp (V/s) for filtered DC lines.
_RAMP_RATE = 0.1


@dataclass(frozen=True)
class Platform:
    """One kind of device. Energies are in eV.

    Attributes:
        description: what every agent is told.
        polarity: 1 where positive voltages deplete the channel (holes), and -1 where negative ones do (electrons).
        pinch_off: how far (V) a barrier gate alone must go to halve its barrier's transmission.
        barrier_width: the voltage (V) over which a closed barrier's rate changes by a factor of e.
        working_rate: a tunnel rate (1/s) at which such a device shows good triangles.
        period: the plunger voltage (V) that adds one charge to its dot.
        charging: the charging energy of a dot.
        mutual: the mutual charging energy.
        spacing: the mean level spacing.
        temperature: of the leads (K).
        dephasing: the half width of a resonance between the dots, in kT.
        inelastic: phonon emission into one state, as a share of the middle barrier's rate.
        cross_plunger: a plunger's pull on the other dot, as a share of that on its own.
    """

    description: Description
    polarity: int
    pinch_off: Range
    barrier_width: Range
    working_rate: float
    period: Range
    charging: Range
    mutual: Range
    spacing: Range
    temperature: Range
    dephasing: Range
    inelastic: Range
    cross_plunger: Range

    @property
    def of_either_polarity(self) -> Description:
        """The description of a chip whose carriers are not known: every limit holds for both signs."""
        ends = [(control, max(-control.low, control.high)) for control in self.description.controls]
        return replace(self.description, controls=tuple(replace(control, low=-end, high=end) for control, end in ends))


def _description(barrier: Range, plunger: float, most_bias: float, **scales: float) -> Description:
    return Description(
        controls=(
            *(Control(name, *barrier, max_step=0.01, ramp_rate=_RAMP_RATE) for name in ("LB", "MB", "RB")),
            *(Control(name, -plunger, plunger, max_step=0.01, ramp_rate=_RAMP_RATE) for name in ("LP", "RP")),
            Control("bias", -most_bias, most_bias, max_step=most_bias / 10, ramp_rate=_RAMP_RATE),
        ),
        signals=(Signal("current", "A"),),
        integration=_INTEGRATION,
        scales=scales,
    )


# By the name that `platform` takes.
PLATFORMS = {
    # Holes in a Ge/Si core-shell wire at 1.5 K, as in Schuff et al. (2024).
    "nanowire": Platform(
        description=_description((0.0, 2.0), 0.5, 0.01, bias=5e-3, pair_window=0.032, pair_current=5e-11),
        polarity=1,
        pinch_off=(0.65, 1.25),
        barrier_width=(0.025, 0.04),
        working_rate=2e9,
        period=(0.043, 0.052),
        charging=(0.015, 0.02),
        mutual=(1.3e-3, 2.8e-3),
        spacing=(1.1e-3, 1.9e-3),
        temperature=(1.2, 1.6),
        dephasing=(1.0, 1.6),
        inelastic=(0.05, 0.3),
        cross_plunger=(0.03, 0.2),
    ),
    # Holes in a silicon fin: a larger bias, and many excited states within it.
    "finfet": Platform(
        description=_description((0.0, 2.0), 1.0, 0.015, bias=0.01, pair_window=0.11, pair_current=1e-10),
        polarity=1,
        pinch_off=(0.6, 1.1),
        barrier_width=(0.03, 0.05),
        working_rate=4e9,
        period=(0.14, 0.18),
        charging=(0.028, 0.04),
        mutual=(1.5e-3, 5e-3),
        spacing=(1.4e-3, 3.2e-3),
        temperature=(1.4, 3.0),
        dephasing=(0.8, 1.6),
        inelastic=(0.04, 0.4),
        cross_plunger=(0.05, 0.35),
    ),
    # Electrons under surface gates on GaAs in a dilution fridge, as in van Esbroeck et al. (2020).
    "gaas": Platform(
        description=_description((-2.0, 0.0), 0.3, 4e-4, bias=2e-4, pair_window=0.017, pair_current=2.5e-10),
        polarity=-1,
        pinch_off=(0.6, 1.3),
        barrier_width=(0.004, 0.0055),
        working_rate=5e9,
        period=(0.026, 0.031),
        charging=(7e-4, 8.5e-4),
        mutual=(6e-5, 1e-4),
        spacing=(4.5e-5, 7e-5),
        temperature=(0.045, 0.065),
        dephasing=(1.1, 1.7),
        inelastic=(0.08, 0.25),
        cross_plunger=(0.1, 0.25),
    ),
}


def platform_named(name: str) -> Platform:
    """Return a kind of device, or name the nearest one."""
    if name not in PLATFORMS:
        raise UnknownNameError.among("platform", name, PLATFORMS)
    return PLATFORMS[name]
