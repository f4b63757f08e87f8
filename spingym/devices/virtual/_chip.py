"""A simulated chip as instruments see it: one control is set at a time, and its state may outlive the process."""

import inspect
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spingym.errors import InputError, UnknownNameError
from spingym.scans import Floats

from .._device import LabClock
from ..named_code import load_named
from ..requests import finite_values
from ._state import RackState

if TYPE_CHECKING:
    from ..simulators import Simulator


class SimulatedChip:
    """The chip behind a virtual rack or emulated instruments. The arguments are those of `VirtualRack`.

    Attributes:
        name: tells it from any other chip: its class, seed, difficulty, options and imperfections.
    """

    def __init__(
        self,
        simulator: str,
        seed: int = 0,
        difficulty: str = "lab",
        options: Mapping[str, Any] | None = None,
        start: Mapping[str, float] | None = None,
        state: str | os.PathLike[str] | None = None,
        imperfections: Any = None,
    ) -> None:
        self.simulator = built = _build(simulator, seed, difficulty, options or {})
        self.clock: LabClock = built.clock
        added = _add_imperfections(built, imperfections, seed) if imperfections else []
        self.name = json.dumps([type(built).__name__, seed, difficulty, options or {}, *added], sort_keys=True)
        if start:
            built.place(built.description.vector(finite_values(start), built.position()))
        self._state = None if state is None else RackState(Path(state), self.name, built.description.names)
        if self._state:
            position = built.position()
            for _, control, value in self._state.writes:
                position[int(control)] = value
                built.place(position)
            self.clock.wait(max(self._state.seconds - self.clock.now(), 0.0))

    def set(self, index: int, value: float) -> None:
        """Put one control at a value (SI)."""
        if self._state:
            self._state.append(self.clock.now(), index, value)
        position = self.simulator.position()
        position[index] = value
        self.simulator.place(position)

    def read(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return a reading for each row of controls, averaged for `integration` from its lab time. It costs no time."""
        values = self.simulator.average(controls, starts, integration, signal)
        for distortion in self.simulator._distortions:
            values = distortion(values, starts, signal)
        return values

    def note_time(self) -> None:
        """Keep the lab time that has passed."""
        if self._state:
            self._state.append(self.clock.now())

    def close(self) -> None:
        """Let another process have the chip."""
        if self._state:
            self.note_time()
            self._state.close()
            self._state = None


def _add_imperfections(simulator: "Simulator", wanted: Any, seed: int) -> list[str]:
    from ..simulators.base import imperfection_rng
    from ..simulators.choosing import choose_imperfections

    chosen = choose_imperfections(wanted, simulator)
    for imperfection in chosen:
        simulator.add_imperfection(imperfection, imperfection_rng(seed, imperfection.name))
    return [str(imperfection) for imperfection in chosen]


def _build(name: str, seed: int, difficulty: str, options: Mapping[str, Any]) -> "Simulator":
    from ..simulators import Simulator

    def is_simulator(found: object) -> bool:
        return isinstance(found, type) and issubclass(found, Simulator)

    if not is_simulator(simulator := load_named(str(name), "simulator", is_simulator)):
        raise InputError(f"{name} is no subclass of Simulator. Name one.")
    if type(seed) is not int or seed < 0:
        raise InputError(f"The seed of a virtual rack must be a whole number from 0 up, not {seed!r}.")
    arguments = list(inspect.signature(simulator).parameters.values())[2:]
    if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        for unknown in sorted(set(options) - {argument.name for argument in arguments}):
            raise UnknownNameError.among(
                f"option of {simulator.__name__}", unknown, (argument.name for argument in arguments)
            )
    build: Any = simulator
    return build(np.random.default_rng(seed), difficulty, **options)
