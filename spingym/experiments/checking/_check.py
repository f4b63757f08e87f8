"""Validate a device, read it, and ask each environment what it lacks."""

import contextlib
import os
from collections.abc import Iterable

from spingym.devices import Description, Guard, QcodesDevice, open_device
from spingym.devices.hardware.inspection import inspect_device
from spingym.envs import Task, task_names
from spingym.envs.building import read_environment
from spingym.errors import SpingymError

from ._report import DeviceReport


def check(
    device: str | os.PathLike[str] | QcodesDevice, env: str | Iterable[str] | None = None, *, recover: bool = False
) -> DeviceReport:
    """Validate a device file, read each control and signal, and say what would stop a run. This writes nothing.

    Args:
        device: a device file, or a device that is open.
        env: the environments to ask what they lack, with options as in `ChargeState:dots=4`. By default, all.
        recover: the one exception: first ramp controls that are outside their limits to the nearest values inside.

    Raises:
        InputError: the file is wrong, or another process is using the device.
    """
    names = [env] if isinstance(env, str) else list(env or ())
    tasks = {name: read_environment(name)[0] for name in names}
    with contextlib.nullcontext(device) if isinstance(device, QcodesDevice) else open_device(device) as opened:
        recovered = _recover(opened) if recover else {}
        found = inspect_device(opened)
    return DeviceReport(
        chip=found.chip,
        identity=opened.identity,
        simulated=opened.simulated,
        controls=found.controls,
        signals=found.signals,
        recovered=recovered,
        faults=tuple(found.faults),
        problems=tuple(found.problems),
        lacks={name: _lacks(tasks.get(name, name), opened.description) for name in names or task_names()},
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
