"""Measure a gate's pinch-off with few points."""

import numpy as np

from spingym.analysis import PinchOff, find_pinch_off
from spingym.devices import Found, Line, Plan, Point, Sweep
from spingym.errors import LimitError
from spingym.scans import Axis, Scan

# The descent stops after this many readings in a row that are closed, since one may be a Coulomb valley.
_CLOSED_READINGS = 3
# A reading is closed below this share of the largest, which is where `find_pinch_off` puts the foot.
_CLOSED_SHARE = 0.02
# A closer look takes this many points over two steps, so each is four times as fine.
_FINE_POINTS = 9


def measure_pinch_off(
    gate: str, opened: float, closed: float, *, steps: int = 30, refinements: int = 2
) -> Plan[tuple[PinchOff, Scan]]:
    """Step a gate from `opened` towards `closed` until the current is gone, then look closer at the curve's foot.

    Args:
        gate: the control to sweep.
        opened: its voltage (V) with the channel open.
        closed: the furthest that it may go (V).
        steps: into how many equal steps that range is cut.
        refinements: how many closer looks to take, of 9 points each.

    Returns:
        What `find_pinch_off` says of the curve, and the curve.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.donor import DonorSimulator
        >>> chip = DonorSimulator(0)
        >>> chip.place(chip.description.vector({"TG": 2.0, "RB": 2.0, "bias": 1e-3}))
        >>> result, curve = run_plan(measure_pinch_off("LB", opened=2.0, closed=0.0), chip)
        >>> result.found
        True
    """
    voltages: list[float] = []
    currents: list[float] = []
    for voltage in map(float, np.linspace(opened, closed, steps + 1)):
        try:
            reading = yield Point(at={gate: voltage})
        except LimitError:
            # A limit between neighbours ends the gate's range early.
            if not voltages:
                raise
            break
        voltages.append(voltage)
        currents.append(float(reading.values))
        if np.abs(currents[-_CLOSED_READINGS:]).max() < _CLOSED_SHARE * np.abs(currents).max():
            break

    def curve() -> Scan:
        return Scan(currents, (Axis(gate, voltages, "V"),), reading.name, reading.unit).ascending()

    result = find_pinch_off(curve())
    spacing = (opened - closed) / steps
    for _ in range(refinements):
        if result.pinch_off is None:
            break
        ends = np.clip(result.pinch_off + np.array([-spacing, spacing]), min(voltages), max(voltages))
        line = yield Line(Sweep(gate, ends[0], ends[1], _FINE_POINTS))
        voltages += line.x.values.tolist()
        currents += line.values.tolist()
        result = find_pinch_off(curve())
        spacing = spacing / 3
    if result.pinch_off is not None:
        yield Found("pinch-off", x=[result.pinch_off])
    return result, curve()
