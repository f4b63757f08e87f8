"""Play a simulator as hardware is played, with no truth to judge by."""

from spingym.scans import Floats

from .._description import Description
from .._device import Clock, Device
from .._route import Route
from ..requests import Request


class _WithoutTruth:
    def __init__(self, simulator: Device) -> None:
        self._simulator = simulator

    @property
    def description(self) -> Description:
        return self._simulator.description

    @property
    def clock(self) -> Clock:
        return self._simulator.clock

    def position(self) -> Floats:
        return self._simulator.position()

    def acquire(self, request: Request, route: Route) -> Floats:
        return self._simulator.acquire(request, route)


def hide_truth(simulator: Device) -> Device:
    """Hide a simulator's truth, so that a fresh measurement judges a claim, as it does on hardware.

    Args:
        simulator: the device that answers. You can still read its `truth`, to check the verdict.

    Returns:
        A device with the same controls, clock and readings, and no `truth`.

    Examples:
        >>> from spingym.devices.simulators.donor import DonorSimulator
        >>> simulator = DonorSimulator(0)
        >>> hasattr(simulator, "truth"), hasattr(hide_truth(simulator), "truth")
        (True, False)
    """
    return _WithoutTruth(simulator)
