"""Check what `tune` was asked to do, as far as that needs no instrument and no folder."""

import inspect
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.random import Generator

from spingym.agents import Agent, make_agent
from spingym.agents.registry import AgentSource
from spingym.devices import Device
from spingym.devices.requests import finite_values
from spingym.envs import PointEnv, Recorder, RequestEnv, Task
from spingym.envs.building import read_environment, split_environment, stored_task
from spingym.envs.options import parse_options
from spingym.errors import InputError

from .._pairing import pair
from ._folder import RunFolder
from ._header import Draw, Header, RunSettings

# That of the published devices.
_DEFAULT_DIFFICULTY = "lab"


@dataclass(frozen=True)
class Origin:
    """The finished run that another starts from."""

    folder: RunFolder
    header: Header
    controls: Mapping[str, float]
    values: Mapping[str, float]

    def mismatch(self, device: Draw | str) -> InputError:
        """Return the refusal to carry this run's voltages over to another device."""
        return InputError(
            f"The run in {self.folder.path} is from another device: {self.header.device}, not {device}. Its voltages "
            "mean nothing here. Start from a run on this device, or with --start present."
        )


@dataclass(frozen=True)
class TuneOrder:
    """A checked call of `tune`.

    Attributes:
        device: a Device, the path of a device file, or the draw of a plain simulator.
        options: further ones for the environment.
    """

    settings: RunSettings
    task: Task
    agent: Agent
    device: Device | Path | Draw
    origin: Origin | None
    budget: float
    options: Mapping[str, Any]

    def environment(self, device: Device | None, recorder: Recorder | None = None) -> PointEnv | RequestEnv:
        """Return the environment on this device, or else on a simulator."""
        source = device or (self._simulator_at_origin if self.origin and isinstance(self.device, Draw) else None)
        settings = self.settings
        chosen: dict[str, Any] = {
            "start": settings.start,
            "from_stage": settings.from_stage,
            "max_lab_time": self.budget,
        }
        chosen |= {"earlier": self.origin.values} if self.origin else {}
        return pair(self.task, self.agent, device=source, recorder=recorder, **chosen, **self.options)[0]

    def _simulator_at_origin(self, rng: Generator, difficulty: str) -> Device:
        assert self.origin and isinstance(self.device, Draw)
        # Each environment draws in its own way, so the one that drew the device first must draw it again.
        task = self.task if self.device.env == self.settings.env else stored_task(self.device.env)
        simulator: Any = task.scene(rng, difficulty)[0]
        simulator.place(simulator.description.vector(self.origin.controls, simulator.position()))
        return simulator


def check_order(env: str | Task, agent: AgentSource, seed: int | None, **given: Any) -> TuneOrder:
    """Return the order that the arguments of `tune` make, or raise `InputError`."""
    if not isinstance(env, str | Task):
        raise InputError(f"{env!r} is not an environment. Pass its name, such as 'DonorTuneUp', or a Task.")
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0):
        raise InputError(f"The seed must be a whole number from 0 up, not {seed!r}.")
    task, options = read_environment(env)
    name = _env_name(env, task, options)
    for key, value in given.items():
        if value is not None and options.setdefault(key, value) is not value and options[key] != value:
            raise InputError(f"{key} is given twice: as {options[key]!r} in {env!r}, and as {value!r}. Give it once.")
    if "recorder" in options:
        raise InputError("A run keeps its own records, so it takes no recorder. Read them with read_run.")
    device, start, stage, budget = (options.pop(key, None) for key in ("device", "start", "from_stage", "max_lab_time"))
    origin = _origin(start)
    start = origin.controls if origin else start if isinstance(start, str | None) else finite_values(start)
    if budget is not None and (isinstance(budget, bool) or not isinstance(budget, numbers.Real)):
        raise InputError(f"The lab time must be limited to a number of seconds, not to {budget!r}.")

    if device is None:
        device = _draw(name, seed, options.get("difficulty"), origin)
        seed = device.seed
        options["difficulty"] = device.difficulty
    else:
        device = _given_device(device, options.get("difficulty"))
        if origin and isinstance(origin.header.device, Draw):
            raise origin.mismatch(str(device))
    settings = RunSettings(name, _agent_name(agent), int(seed or 0), start, stage and str(stage).replace("_", "-"))
    budget = float(task.budget if budget is None else budget)
    order = TuneOrder(settings, task, make_agent(agent, task), device, origin, budget, options)
    # Building an environment checks the rest, and moves nothing.
    order.environment(device if isinstance(device, Device) else None)
    return order


def _given_device(device: object, difficulty: str | None) -> Device | Path:
    if difficulty not in (None, _DEFAULT_DIFFICULTY):
        raise InputError("A difficulty chooses a simulator, but a device was given. Leave one of them out.")
    if isinstance(device, str | os.PathLike):
        from spingym.devices.hardware.opening import read_device_file

        read_device_file(device)
        return Path(device)
    if isinstance(device, type) or not isinstance(device, Device):
        raise InputError(f"{device!r} is not a device. Pass a device file or a Device, or seed= for a simulator.")
    return device


def _origin(start: object) -> Origin | None:
    if not isinstance(start, str | os.PathLike) or start in ("present", "ground"):
        return None
    folder = RunFolder(start)
    if not folder.holds_run():
        raise InputError(f"Cannot start from {str(start)!r}. Give present, ground, or the folder of a finished run.")
    header = folder.header()
    result = folder.result()
    if result is None:
        raise InputError(f"The run in {folder.path} has no result. Finish it with --resume, or use --start present.")
    return Origin(folder, header, finite_values(result.controls), result.values)


def _draw(env: str, seed: int | None, difficulty: str | None, origin: Origin | None) -> Draw:
    if origin is None:
        return Draw(env, int(seed or 0), difficulty or _DEFAULT_DIFFICULTY)
    if not isinstance(first := origin.header.device, Draw):
        raise origin.mismatch("a plain simulator")
    draw = Draw(first.env, first.seed if seed is None else int(seed), difficulty or first.difficulty)
    if draw != first:
        raise origin.mismatch(draw)
    return draw


def _spelt(name: str, options: Mapping[str, str]) -> str:
    return f"{name}:{','.join(f'{key}={options[key]}' for key in sorted(options))}" if options else name


def _env_name(env: str | Task, task: Task, general: Mapping[str, Any]) -> str:
    name, written = split_environment(env) if isinstance(env, str) else (task.name, {})
    own = {key: value for key, value in written.items() if key not in general}
    return _spelt(name if ":" in name else task.name, own)


def _agent_name(agent: AgentSource) -> str:
    if isinstance(agent, str):
        before_options, equals, _ = agent.partition("=")
        name = before_options.rpartition(":")[0] if equals else agent
        return _spelt(name.strip(), parse_options(agent[len(name) + 1 :])) if name else agent
    owner: Any = agent if inspect.isclass(agent) or inspect.isroutine(agent) else type(agent)
    return f"{owner.__module__}:{owner.__qualname__}"
