"""Validate a device, read it, and ask each environment what it lacks."""

import contextlib
import os
from collections.abc import Iterable

from spingym.devices import Description, Guard, QcodesDevice, open_device
from spingym.devices.hardware.inspection import inspect_device
from spingym.envs import Task, task_names
from spingym.envs.building import read_environment
from spingym.errors import SpingymError

from ._duration import estimate
from ._optional import unfilled
from ._report import DeviceReport


def check(
    device: str | os.PathLike[str] | QcodesDevice, env: str | Iterable[str] | None = None, *, recover: bool = False
) -> DeviceReport:
    """Validate a device file, read each control and signal, and say what would stop a run. This writes nothing.

    Args:
        device: a device file, or a device that is open.
        env: the environments to ask what they lack, with options as in `ChargeState:dots=4`. By default, all.
            For each that is named and lacks nothing, the duration of a run is estimated, which takes some seconds.
        recover: the one exception: first ramp controls that are outside their limits to the nearest values inside.

    Returns:
        The values and limits at the chip, in SI units, and the findings. Print it for a table.

    Raises:
        InputError: the file is wrong, or another process is using the device.

    Examples:
        >>> from qcodes.parameters import Parameter
        >>> from spingym.devices import QcodesDevice
        >>> gate = Parameter("gate", unit="V", set_cmd=None, initial_value=1.5)
        >>> controls = {"TG": {"parameter": gate, "unit": "V", "limits": (0, 1), "max_step": 0.01, "ramp_rate": 1}}
        >>> signals = {"sensor": {"parameter": Parameter("meter", unit="V", get_cmd=lambda: 0.0), "unit": "V"}}
        >>> with QcodesDevice(chip="test", controls=controls, signals=signals) as device:
        ...     print(check(device, "DonorTuneUp").problems[0])
        TG is at 1.5 V, outside its limits of 0 to 1 V. Ramp it back in with --recover.
    """
    names = [env] if isinstance(env, str) else list(env or ())
    tasks = {name: read_environment(name)[0] for name in names}
    with contextlib.nullcontext(device) if isinstance(device, QcodesDevice) else open_device(device) as opened:
        recovered = _recover(opened) if recover else {}
        found = inspect_device(opened)
    description = opened.description
    lacks = {name: _lacks(tasks.get(name, name), description) for name in names or task_names()}
    ready = {name: tasks.get(name) or read_environment(name)[0] for name in lacks if not lacks[name]}
    optional = {}
    estimates = {}
    for name, task in (ready | tasks).items():
        try:
            optional[name] = unfilled(task, description)
            if names and name in ready and not found.faults:
                estimates[name] = estimate(task, description, found)
        except Exception as error:
            # A user's own task may have no simulator or no recipe. That must not hide the state of the device.
            found.notes.append(f"{name} could not be rehearsed ({type(error).__name__}: {error}).")
    return DeviceReport(
        chip=found.chip,
        identity=opened.identity,
        simulated=opened.simulated,
        controls=found.controls,
        signals=found.signals,
        recovered=recovered,
        faults=tuple(found.faults),
        problems=tuple(found.problems),
        lacks=lacks,
        notes=tuple(found.notes),
        optional=optional,
        estimates=estimates,
    )


def _recover(device: QcodesDevice) -> dict[str, tuple[float, float]]:
    guard = Guard(device)
    before = guard.position()
    guard.recover()
    return {name: (before[name], value) for name, value in guard.position().items() if value != before[name]}


def _lacks(task: Task | str, description: Description) -> tuple[str, ...]:
    try:
        return tuple(read_environment(task)[0].lacks(description))
    except SpingymError as error:
        # An environment that cannot be built here must not hide the others.
        return (str(error),)
