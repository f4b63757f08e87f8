"""What the judges of the dot ids ask of a simulator's `truth`. A simulator of your own need only have these methods.

`controls` is always an array of voltages (V) in the order of the description's controls. A truth may also have an
attribute `fault`, which is None unless the device cannot be tuned.
"""

from typing import Protocol, runtime_checkable

from spingym.scans import Floats


@runtime_checkable
class VirtualGatesTruth(Protocol):
    """The truth that judges `VirtualGates`."""

    def lever_arms(self, controls: Floats) -> Floats:
        """Return each control's pull on each dot at these controls: one row a dot, each row in any unit."""


@runtime_checkable
class ChargeStateTruth(Protocol):
    """The truth that judges `ChargeState`."""

    def margin(self, state: Floats, controls: Floats) -> float:
        """Return the distance from the controls to the nearest edge of the cell with `state` carriers on the dots.

        It is counted in widths of that cell: 1/2 at its centre, and negative outside it.
        """


@runtime_checkable
class DriftLockTruth(ChargeStateTruth, Protocol):
    """The truth that judges `DriftLock`, which must remember where the DC sources have been."""

    def arrival(self, controls: Floats) -> float:
        """Return the lab time (s) at which the device first stood at these controls."""

    def occupations(self, times: Floats) -> Floats:
        """Return the ground state at the DC controls, one row for each lab time (s). After now, the controls rest."""
