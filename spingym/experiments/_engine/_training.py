"""A training run as a worker's job. What it writes travels back with the result, so no disk need be shared."""

import functools
import random
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from spingym.envs import Task

from ._attachments import attach
from ._messages import Parcel, Record, Source, Trained
from ._tally import Tally


@dataclass(frozen=True, eq=False)
class Training:
    """The call `trainer(env, out=FOLDER, **settings)`, and the user's modules behind it."""

    trainer: Callable[..., Any]
    env: str | Task
    settings: Mapping[str, Any]
    sources: tuple[Source, ...] = ()

    def call(self) -> Callable[..., Any]:
        """Return the call, which lacks only its folder."""
        return functools.partial(self.trainer, self.env, **self.settings)

    @functools.cached_property
    def parcel(self) -> Parcel:
        """This call as bytes."""
        return Parcel(cloudpickle.dumps(self.call()), self.sources, trains=True)


def train(load: Callable[[], Callable[..., Any]], seed: int, scratch: Path | None = None) -> Trained | Record:
    """Make the call in a temporary folder. Return what it made, or the record of its error."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    with tempfile.TemporaryDirectory(prefix="spingym-", dir=scratch, ignore_cleanup_errors=True) as temporary:
        out = Path(temporary).resolve() / "trained"
        out.mkdir()
        try:
            result = load()(out=out)
            if not isinstance(agent := getattr(result, "agent", result), str):
                raise TypeError(f"a trainer must return an agent's text, or have it as `.agent`, not {result!r}")
            return Trained(agent.replace(out.as_posix(), str(out)), attach(str(out)))
        except (Exception, SystemExit) as error:
            return Tally().raised(seed, error)
