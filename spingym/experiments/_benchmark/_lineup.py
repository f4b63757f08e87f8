"""Turn a benchmark's environments and agents into matches, refusing whatever could not be played."""

import hashlib
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spingym.agents import Agent
from spingym.agents.protocol import interface_of
from spingym.agents.registry import REGISTERED_RECIPES, AgentSource, build_agent
from spingym.devices import Device
from spingym.devices.simulators import Imperfection
from spingym.devices.simulators.base import Simulator
from spingym.devices.simulators.choosing import choose_imperfections
from spingym.envs import SearchTask, Task
from spingym.envs.building import is_task_class, read_environment
from spingym.errors import InputError, SpingymError
from spingym.procedures.starting import require_grounded

from .._engine._fingerprint import Fingerprint, fingerprint
from .._engine._in_process import opened
from .._engine._shipping import files_in, named_paths
from .._engine._work import Match, pack
from .._pairing import pair
from ._manifest import BenchEntry
from ._settings import BenchSettings, EnvSource

# `package.module:Class`, at the start of an agent's text or as the value of an option.
_OWN_CLASS = re.compile(r"(?:^|=)\s*([^\W\d][\w.]*):\w+\s*(?=$|[:,])")
_STANDS_FOR = "the published recipe, or the default one where none is published, with this agent as its inner search"


@dataclass(frozen=True)
class Environment:
    """A task, and the options of `make` that go with it."""

    label: str
    task: Task
    options: dict[str, Any]


def line_up(settings: BenchSettings, for_workers: bool) -> dict[Match, BenchEntry]:
    """Return every agent on every environment. Each pair is built once, and no device is moved."""
    agents = _agents(settings)
    environments = _labelled("environment", [read_env(source, settings) for source in _distinct(settings.envs)])
    lineup: dict[Match, BenchEntry] = {}
    for environment in environments.values():
        source = environment.options.get("device")
        if isinstance(source, str | os.PathLike | Device):
            with opened(source) as device:
                lineup |= _matches(environment, agents, device, settings)
        else:
            lineup |= _matches(environment, agents, None, settings)
    for match, entry in lineup.items():
        if for_workers and not match.drives_a_device:
            try:
                pack(match)
            except Exception as error:
                raise InputError(
                    f"{entry.agent} on {entry.env} cannot be sent to a worker: {error}. Pass a class in place of an "
                    "instance, or play in this process with workers=1, time_limit=0."
                ) from error
    return lineup


def _distinct(sources: Any) -> list[Any]:
    return [each for index, each in enumerate(sources) if not isinstance(each, str) or each not in sources[:index]]


def _labelled(kind: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    labels = [label for label, _ in pairs]
    for label in labels:
        if not isinstance(label, str) or not label.strip():
            raise InputError(f"The label of an {kind} must be text, not {label!r}.")
        if labels.count(label) > 1:
            remedy = "Give agents as a mapping from label to agent" if kind == "agent" else "Give each a `label`"
            raise InputError(f"More than one {kind} is called {label!r}. {remedy}.")
    return dict(pairs)


def _agents(settings: BenchSettings) -> dict[str, AgentSource]:
    if isinstance(settings.agents, Mapping):
        return _labelled("agent", list(settings.agents.items()))
    names = [
        (a if isinstance(a, str) else getattr(a, "__name__", type(a).__name__), a) for a in _distinct(settings.agents)
    ]
    return _labelled("agent", names)


def read_env(source: EnvSource, settings: BenchSettings) -> tuple[str, Environment]:
    """Return an environment's label, and the environment."""
    given: dict[str, Any] = dict(source) if isinstance(source, Mapping) else {"name": source}
    name = given.pop("name", None)
    label = given.pop("label", None)
    if not (isinstance(name, str | Task) or is_task_class(name)):
        raise InputError(f'{source!r} is no environment. Write its name, or a table: {{ name = "DonorBalance" }}.')
    if label is None:
        label = name if isinstance(name, str) else getattr(name, "__name__", None) or name.name
        shown = ",".join(f"{key}={_shown(value)}" for key, value in given.items())
        label += f"{',' if '=' in label else ':'}{shown}" if shown else ""
    task, options = read_environment(name, **{"difficulty": settings.difficulty} | given)
    if options.get("reward", "measured") != "measured":
        raise InputError(f"{label}: reward='truth' shows agents the answer, and is for training only. Leave it out.")
    if "recorder" in options:
        raise InputError(f"{label}: a benchmark takes no recorder. To keep the scans of one episode, use `tune`.")
    if not isinstance(options.get("max_lab_time"), int | float | None):
        raise InputError(f"{label}: max_lab_time must be a number of seconds, not {options['max_lab_time']!r}.")
    if isinstance(device := options.get("device"), str | os.PathLike):
        options["device"] = (settings.devices or Path.cwd()) / os.path.expanduser(device)  # noqa: PTH111
    elif not (device is None or callable(device) or isinstance(device, Device)):
        raise InputError(f"{label}: device must be the path of a device file, not {device!r}.")
    if options.get("imperfections") and not isinstance(device, str | os.PathLike | Device):
        # As objects, the user's own are digested and reach the workers, as an agent's class does.
        example = (device or task.simulator)(np.random.default_rng(0), options["difficulty"])
        options["imperfections"] = choose_imperfections(options["imperfections"], example)
    return label, Environment(label, task, options)


def _shown(value: object) -> str:
    if isinstance(value, list | tuple):
        return "+".join(map(_shown, value))
    plain = isinstance(value, str | int | float | os.PathLike | Mapping | Imperfection)
    return str(value) if plain else getattr(value, "__name__", type(value).__name__)


def _matches(
    environment: Environment, agents: Mapping[str, AgentSource], device: Device | None, settings: BenchSettings
) -> dict[Match, BenchEntry]:
    task = environment.task
    options = environment.options
    if device is None:
        world = fingerprint((task, options))
        simulated = _draws_simulators(environment)
    else:
        chip = getattr(device, "identity", type(device).__name__), repr(device.description)
        world = fingerprint((task, options | {"device": chip}))
        simulated = _is_simulated(device)
    matches = {}
    for label, source in agents.items():
        try:
            env, agent = pair(task, source, **options | ({} if device is None else {"device": device}))
            env.close()
            stands_for = not isinstance(task, SearchTask) and _is_search_agent(source)
        except SpingymError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"Cannot set up {label} on {environment.label}: {type(error).__name__}: {error}. Correct it."
            ) from error
        recipes = _own_recipes(task) if stands_for or _is_staged(source) else {}
        own_recipe = [recipe for table in recipes.values() for recipe in table.values() if recipe is type(agent)]
        code = _agent_code(source, agent)
        # No worker can import the user's script, so a class that is named in it travels as an instance.
        in_script = isinstance(source, str) and "__main__" in _OWN_CLASS.findall(source)
        start = {} if device is None else _common_start(task, options, device)
        sources = world.sources + code.sources + fingerprint(recipes).sources
        match = Match(task, options | start, agent if in_script else source, sources, recipes)
        matches[match] = BenchEntry(
            env=environment.label,
            agent=label,
            interface=env.interface,
            difficulty=options["difficulty"] if device is None else None,
            simulated=simulated,
            note=_STANDS_FOR if stands_for else None,
            env_digest=world.digest,
            agent_digest=fingerprint((code.digest, own_recipe)).digest if own_recipe else code.digest,
            time_limit=settings.time_limit if device is None else None,
            seeds=((settings.seeds.start, settings.seeds.stop),),
            observe=getattr(env, "observe", None),
        )
    return matches


def _own_recipes(task: Task) -> dict[str, dict[str, type]]:
    """Return the recipes that the user has registered for a task, and for those that it extends."""
    names = [base.__name__ for base in type(task).__mro__]
    return {name: REGISTERED_RECIPES[name] for name in names if name in REGISTERED_RECIPES}


def _is_staged(source: AgentSource) -> bool:
    return isinstance(source, str) and source.strip().partition(":")[0] == "staged"


def _is_search_agent(source: AgentSource) -> bool:
    return not _is_staged(source) and interface_of(build_agent(source)) == "points"


def _agent_code(source: AgentSource, agent: Agent) -> Fingerprint:
    if not isinstance(source, str):
        return fingerprint(source)
    modules = [name for name in _OWN_CLASS.findall(source) if name in sys.modules]
    # An option may name a file of weights, which training replaces.
    files = [_digest(file) for path in named_paths(source, words=True) for file in files_in(Path(path)).values()]
    in_script = agent if "__main__" in modules else None
    return fingerprint((source, files, in_script), modules)


def _digest(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check its permissions.") from None


def _is_simulated(device: Device) -> bool:
    return isinstance(device, Simulator) or bool(getattr(device, "simulated", False))


def _draws_simulators(environment: Environment) -> bool:
    if (draw := environment.options.get("device")) is None:
        return True
    device = draw(np.random.default_rng(0), environment.options["difficulty"])
    if hasattr(device, "make_safe"):
        raise InputError(
            f"{environment.label}: a function that gives the device runs in workers, which must never drive "
            "instruments. Pass the device itself, or its file."
        )
    return _is_simulated(device)


def _common_start(task: Task, options: Mapping[str, Any], device: Device) -> dict[str, Any]:
    """Start every episode where the device stands now, so that none begins at the answer of the one before."""
    if options.get("start") not in (None, "present"):
        return {}
    position = device.description.named(device.position())
    if not (
        isinstance(task, SearchTask)
        or isinstance(device, Simulator)
        or options.get("start")
        or options.get("from_stage")
    ):
        try:
            require_grounded(device.description, position)
        except InputError:
            raise InputError(
                f"{task.name} starts from 0 V, but the device holds voltages. Nothing was moved. To give them up, add "
                "start=ground to the environment's options. To begin each episode from them, add start=present."
            ) from None
    return {"start": position}
