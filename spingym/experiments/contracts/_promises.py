"""What the contract checks share: their error, and a way to tell whether two episodes were the same."""

import contextlib
import os
import pickle
import random
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from spingym.devices import Device, Note
from spingym.envs import Measurement, Recorder
from spingym.errors import InputError, SpingymError

from .._engine._in_process import like_a_worker

_Thing = TypeVar("_Thing")

OWN_GENERATOR = "Draw all randomness from the `rng` that you are given, and none from numpy.random, random or the time."


class ContractError(SpingymError, AssertionError):
    """A broken promise. The message names it and the remedy, and any error behind it is its `__cause__`."""


def require(kept: object, message: str) -> None:
    """Raise unless a promise is kept."""
    if not kept:
        raise ContractError(message)


@contextlib.contextmanager
def doing(what: str, global_seed: int = 0) -> Iterator[None]:
    """Turn an error into a broken promise, with the global generators in a known state and put back afterwards."""
    with like_a_worker():
        random.seed(global_seed)
        np.random.seed(global_seed)  # noqa: NPY002
        try:
            yield
        except ContractError:
            raise
        except Exception as error:
            raise ContractError(f"{what}: {type(error).__name__}: {error}") from error


def shipped(thing: _Thing, name: str) -> _Thing:
    """Return the copy that a worker would get."""
    with doing(f"{name} cannot be sent to a worker. Open files, locks and connections only once it plays"):
        return pickle.loads(cloudpickle.dumps(thing))


def require_simulated(options: Mapping[str, Any]) -> None:
    """Refuse one given device, which may be hardware: the checks take random actions, and need a seed to repeat."""
    if isinstance(options.get("device"), str | os.PathLike | Device):
        raise InputError("Contract checks never drive a given device. Give a function of (rng, difficulty), or none.")


class Transcript(Recorder):
    """The requests and readings of the latest episode."""

    def attach(self, device: Device) -> Device:
        """Start afresh."""
        if hasattr(device, "make_safe"):
            raise InputError("Contract checks never drive instruments. Give them a simulator.")
        self.events: list[object] = []
        return device

    def record(self, event: Measurement | Note) -> None:
        """Keep a measurement."""
        if isinstance(event, Measurement):
            self.events.append((event.request, hash(event.scan.values.tobytes()), event.ended))
