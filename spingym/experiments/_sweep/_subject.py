"""What a sweep tunes: an agent's options, or those of a trainer that makes an agent."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from spingym.agents.registry import AgentSource, read_agent
from spingym.devices.named_code import load_named
from spingym.envs import Task
from spingym.envs.building import read_environment
from spingym.envs.options import typed_options
from spingym.errors import InputError, UnknownNameError

from .._benchmark._lineup import Environment, line_up, read_env
from .._benchmark._manifest import BenchEntry
from .._engine._fingerprint import fingerprint
from .._engine._work import Match, TrainerCall, pack
from ..training._prerequisites import require_extra
from ._settings import SweepSettings
from ._space import Value, as_text, examples

_TRAINERS = {"rl": "spingym.experiments.training.rl:train_rl"}


class Subject:
    """Turns a trial's settings into something to play or to train. Building it refuses what could never work.

    Attributes:
        env: the environment's label.
        difficulty: the environment's.
        name: of the agent or the trainer.
        digest: of the environment and of the code that is tuned.
        baseline: the label and the source of what the winner is compared with, if there is such an agent.
    """

    def __init__(self, sweep: SweepSettings, for_workers: bool) -> None:
        self._sweep = sweep
        self._for_workers = for_workers
        self.env, environment = read_env(sweep.playing.envs[0], sweep.playing)
        if Match(environment.task, environment.options, "random").drives_a_device:
            raise InputError(
                f"{self.env}: a sweep plays thousands of episodes on simulators drawn from its seeds, never on one "
                "given device. Leave the device out, or give a function of (rng, difficulty) that draws a simulator."
            )
        self.difficulty = environment.options["difficulty"]
        self.trains = sweep.trainer is not None
        self.baseline: tuple[str, AgentSource] | None = None
        code = self._check_trainer(environment) if self.trains else self._check_agent()
        self.digest = fingerprint((environment.task, environment.options, code)).digest
        if sweep.baseline:
            self.baseline = sweep.baseline, sweep.baseline
            self.line_up(*self.baseline)

    def line_up(self, label: str, agent: AgentSource) -> tuple[Match, BenchEntry]:
        """Return an agent's match and entry, or raise `InputError` if it cannot be set up."""
        (pair,) = line_up(replace(self._sweep.playing, agents={label: agent}), self._for_workers).items()
        return pair

    def agent(self, settings: Mapping[str, Value]) -> tuple[str, AgentSource]:
        """Return the text and the source of the agent with these settings."""
        given = self._sweep.agent
        if isinstance(given, type):
            text = f"{given.__module__}:{given.__name__}:{as_text(settings)}".removesuffix(":")
            return text, functools.partial(given, **typed_options(given, settings, given.__name__))
        name, options = read_agent(str(given))
        text = f"{name}:{as_text(options | dict(settings))}".removesuffix(":")
        return text, text

    def training(self, settings: Mapping[str, Value]) -> TrainerCall:
        """Return the training run with these settings."""
        return replace(self._training, settings=settings)

    def _samples(self) -> Iterator[dict[str, Value]]:
        """Yield middling settings, and then each setting at its other examples."""
        middle = {name: examples(setting)[0] for name, setting in self._sweep.space.items()}
        yield middle
        for name, setting in self._sweep.space.items():
            yield from (middle | {name: value} for value in examples(setting)[1:])

    def _check_agent(self) -> str:
        self.name = self.agent({})[0]
        digests = []
        refusals = []
        for settings in self._samples():
            for name, value in settings.items():
                if isinstance(value, str) and ("," in value or not value or value != value.strip()):
                    raise InputError(f"{name} = {value!r} cannot be written in an agent's text. Use no comma or blank.")
            try:
                digests.append(self.line_up(*self.agent(settings))[1].agent_digest)
            except UnknownNameError:
                raise
            # An agent may refuse part of the space, which the sampler then learns to avoid.
            except InputError as refusal:
                refusals.append(refusal)
        if not digests:
            raise refusals[0]
        # An agent that has no default for one of the settings is no baseline.
        with contextlib.suppress(InputError):
            self.line_up(*self.agent({}))
            self.baseline = self.agent({})
        return self.name + "".join(digests)

    def _check_trainer(self, environment: Environment) -> str:
        trainer: Any = self._sweep.trainer
        self.name = trainer if isinstance(trainer, str) else getattr(trainer, "__name__", type(trainer).__name__)
        if isinstance(trainer, str):
            if ":" not in trainer and trainer not in _TRAINERS:
                error = UnknownNameError.among("trainer", trainer, _TRAINERS)
                raise UnknownNameError(f"{error} Write your own as package.module:function.")
            trainer = load_named(_TRAINERS.get(trainer, trainer), "trainer")
        env = self._trainers_env(environment)
        for settings in self._samples():
            typed_options(trainer, settings, self.name)
            if str(getattr(trainer, "__module__", "")).startswith("spingym."):
                _check_built_in_trainer(trainer, env, settings)
        code = fingerprint((trainer, env, environment.options))
        self._training = TrainerCall(trainer, env, settings, code.sources)
        try:
            inspect.signature(trainer).bind(env, out=None, **settings)
            if self._for_workers:
                pack(self._training)
        except Exception as error:
            raise InputError(
                f"A worker cannot call {self.name}(env, out=FOLDER, {', '.join(f'{key}=...' for key in settings)}): "
                f"{error}. Correct the trainer or the settings."
            ) from error
        return code.digest

    def _trainers_env(self, environment: Environment) -> str | Task:
        """Return the one value from which `make` builds the sweep's environment, in any process."""
        given = self._sweep.playing.envs[0]
        table: dict[str, Any] = dict(given) if isinstance(given, Mapping) else {"name": given}
        name = table.pop("name")
        _ = table.pop("label", None)
        options = {key: value for key, value in environment.options.items() if value is not None}
        if options["difficulty"] == "lab":
            del options["difficulty"]
        built_in = isinstance(name, str) and type(environment.task).__module__.startswith("spingym.")
        if built_in and all(isinstance(value, Value) for value in table.values()):
            more = {key: value for key, value in (options | table).items() if f"{key}=" not in name}
            return name + (f"{',' if '=' in name else ':'}{as_text(more)}" if more else "")
        if options:
            raise InputError(
                f"A trainer is given the environment as one name or one task, which cannot carry {next(iter(options))} "
                "here. Put that into a task of your own."
            )
        return environment.task


def _check_built_in_trainer(trainer: Callable[..., Any], env: str | Task, settings: Mapping[str, Value]) -> None:
    """Our trainer takes any keyword, and hands those that are not its own to the environment."""
    own = [name for name, each in inspect.signature(trainer).parameters.items() if each.kind is each.KEYWORD_ONLY]
    for name in settings.keys() - own:
        try:
            read_environment(env, **{name: settings[name]})
        except UnknownNameError:
            unknown = UnknownNameError.among("setting of the trainer", name, own)
            raise UnknownNameError(f"{unknown} The environment has no such option either.") from None
    require_extra("torch", "stable_baselines3")
