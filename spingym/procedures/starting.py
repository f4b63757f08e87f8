"""The plans that open an episode: going to its start, and testing the gates for leakage."""

from collections.abc import Mapping

from spingym.devices import Description, Move, NotTunable, Plan, Point, Stage
from spingym.errors import InputError, LimitError

# A source that is set to zero reads back within this (V).
_GROUNDED = 2e-3
# Large enough to draw a current that a meter sees, and small beside any gate's range (V).
_LEAKAGE_STEP = 0.05
# A limit between neighbours may refuse the whole step both ways. The gate is then tested with a share of it.
_STEP_SHARES = (1.0, 0.5, 0.2)
# Gate oxides hold teraohms. Below this (ohm), unless the description's scales say otherwise, a gate leaks.
_LEAST_GATE_RESISTANCE = 1e8


def _gates(description: Description) -> list[str]:
    return [control.name for control in description.controls if control.unit == "V" and control.name != "bias"]


def ground(description: Description) -> dict[str, float]:
    """Return every voltage at zero, or at its limit nearest to zero."""
    return {c.name: min(max(0.0, c.low), c.high) for c in description.controls if c.unit == "V"}


def require_grounded(description: Description, position: Mapping[str, float]) -> None:
    """Refuse to start over on a device that holds voltages: they may be weeks of tuning."""
    zero = ground(description)
    held = [f"{g} = {position[g]:.4g} V" for g in _gates(description) if abs(position[g] - zero[g]) > _GROUNDED]
    if held:
        raise InputError(
            f"A tune-up starts from 0 V, but the device holds {', '.join(held)}. Nothing was moved. Go on from there "
            "with `--start present` or `--from-stage NAME`, or give those voltages up with `--start ground`."
        )


def check_leakage(description: Description, position: Mapping[str, float]) -> Plan[None]:
    """Step each gate in turn by 50 mV, read the signal `leakage`, and step back.

    Args:
        description: the device's. Its scale `gate_resistance` (ohm) is the least that a gate must hold: 1e8 by default.
        position: where the controls stand, in SI units.

    Returns:
        A plan with no result. Run it with `run_plan`.

    Raises:
        NotTunable: at the first gate that leaks.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.array import ArraySimulator
        >>> chip = ArraySimulator(0)
        >>> chip.change_model(leak=(chip.description.index("B1"), 1e6))
        >>> run_plan(check_leakage(chip.description, chip.description.named(chip.position())), chip)
        ... # doctest: +ELLIPSIS
        Traceback (most recent call last):
        spingym.devices.plans.NotTunable: Gate B1 leaks: a step of 0.05 V drew 5e-08 A, ...
    """
    yield Stage("leakage")
    least = description.scales.get("gate_resistance", _LEAST_GATE_RESISTANCE)
    for gate in _gates(description):
        control = description.control(gate)
        here = position[gate]
        room = (min(_LEAKAGE_STEP, control.high - here), max(-_LEAKAGE_STEP, control.low - here))
        steps = sorted((share * step for share in _STEP_SHARES for step in room if step), key=abs, reverse=True)
        before = yield Point(signal="leakage")
        for step in steps:
            try:
                after = yield Point(at={gate: here + step}, signal="leakage")
            except LimitError:
                continue
            yield Move(at={gate: here})
            current = abs(float(after.values - before.values))
            if current * least > abs(step):
                raise NotTunable(
                    f"Gate {gate} leaks: a step of {abs(step):.3g} V drew {current:.3g} A, which is "
                    f"{abs(step) / current:.3g} ohm, where at least {least:.3g} ohm is expected."
                )
            break
