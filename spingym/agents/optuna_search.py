"""Any Optuna sampler as a search agent."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import optuna
from gymnasium import Space
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.envs.options import typed_options
from spingym.errors import InputError, UnknownNameError, require_package

# Optuna installs without these, and would fail only in the middle of each episode.
_PACKAGE_OF_SAMPLER = {"gp": "torch", "cmaes": "cmaes"}


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Optuna logs each study and warns of each experimental sampler, which a benchmark would repeat every episode."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class OptunaAgent:
    """Any Optuna sampler: `optuna:sampler=tpe`.

    Args:
        sampler: a class of `optuna.samplers` in lower case, without `Sampler`: tpe, gp, cmaes, qmc, nsgaii, random.
        settings: passed to that class, as in `optuna:sampler=tpe,n_startup_trials=5`. The episode gives the seed.
    """

    def __init__(self, sampler: str = "tpe", **settings: Any) -> None:
        # The others need a list of values, or another sampler, and so cannot search a continuous box by name.
        unfit = ("BaseSampler", "BaseGASampler", "BruteForceSampler", "GridSampler", "PartialFixedSampler")
        classes = {
            name.removesuffix("Sampler").lower(): getattr(optuna.samplers, name)
            for name in optuna.samplers.__all__
            if name.endswith("Sampler") and name not in unfit
        }
        if sampler.lower() not in classes:
            raise UnknownNameError.among("Optuna sampler", sampler, classes)
        if "seed" in settings:
            raise InputError("An Optuna sampler takes its seed from the episode. Leave `seed` out.")
        if package := _PACKAGE_OF_SAMPLER.get(sampler.lower()):
            require_package(package, f"optuna:sampler={sampler}")
        self._class = classes[sampler.lower()]
        self._settings = typed_options(self._class, settings, f"optuna:sampler={sampler}", ["sampler"])
        if self._class is optuna.samplers.QMCSampler:
            self._settings.setdefault("scramble", True)

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Start a study."""
        with quietly():
            self._study = optuna.create_study(sampler=self._class(seed=int(rng.integers(2**31)), **self._settings))
        self._trial: optuna.Trial | None = None

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> NDArray[np.float32]:
        """Tell the study the last score, and ask it for a point."""
        with quietly():
            if info.get("new_part"):
                self._study = optuna.create_study(sampler=self._study.sampler)
            elif self._trial is not None:
                self._study.tell(self._trial, float(observation["score"][0]))
            trial = self._trial = self._study.ask()
            return np.array([trial.suggest_float(f"x{i}", -1, 1) for i in range(len(observation["point"]))], np.float32)
