"""Any simulator as one QCoDeS instrument."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qcodes.instrument import Instrument
from qcodes.validators import Ints, Numbers

from spingym.errors import InputError
from spingym.scans import Floats

from .._device import LabClock
from .._route import Route
from ..requests import Line, Map, Point, Request, Shots, Sweep, Trace
from ._chip import SimulatedChip

# Like a real source, the rack takes values that would destroy the chip. It refuses only what is no number.
_ANY_NUMBER = Numbers(-1e30, 1e30)
# The shortest and the longest time (s) that its meters average for.
_INTEGRATION = Numbers(1e-7, 1e4)


class VirtualRack(Instrument):
    """A simulated chip with its sources, meters, digitiser and waveform generator. It never really waits.

    It has a parameter for each control and signal of the simulator, under the same name; `<signal>_array`, which takes
    a trace of `samples` samples or records what was last played; and `integration`, the meters' averaging time. A meter
    whose `<signal>_integration` has been set keeps to that instead.

    Args:
        name: the instrument's name.
        simulator: a Simulator class, written `package.module:Class`.
        seed: draws the chip and its noise.
        difficulty: `easy`, `lab`, `hard` or `wild`.
        options: further arguments of that class.
        start: control values at which a new rack stands, in place of zero.
        state: a file in which voltages, clock and hysteresis outlive the process.
        imperfections: those to add to the chip, written as in `a+b@0.3`, or as instances.

    Attributes:
        clock: the lab clock.
        chip: names the simulated chip: its class, seed, difficulty, options and imperfections.

    Examples:
        >>> from spingym.devices.virtual import VirtualRack
        >>> rack = VirtualRack("rehearsal", "spingym.devices.simulators.donor:DonorSimulator", seed=3)
        >>> rack.TG(0.5)
        >>> rack.TG()
        0.5
        >>> rack.close()
    """

    def __init__(
        self,
        name: str,
        simulator: str,
        seed: int = 0,
        difficulty: str = "lab",
        options: Mapping[str, Any] | None = None,
        start: Mapping[str, float] | None = None,
        state: str | os.PathLike[str] | None = None,
        imperfections: Any = None,
    ) -> None:
        chip = SimulatedChip(simulator, seed, difficulty, options, start, state, imperfections)
        try:
            super().__init__(name)
        except BaseException:
            chip.close()
            raise
        self._chip = chip
        self._simulator = chip.simulator
        self._description = chip.simulator.description
        self.clock: LabClock = chip.clock
        self.chip = chip.name
        self._playing: tuple[Request, Floats, tuple[int, ...], float] | None = None
        self._read_here: set[str] = set()
        self._add_parameters()

    def play_sweep(self, offsets: Mapping[str, Floats], integration: float) -> None:
        """Arm the fast lines: one offset (V) for each pixel of a line or map, by gate."""
        gate, shape = next((gate, values.shape) for gate, values in offsets.items())
        levels = np.zeros((int(np.prod(shape)), len(self._description.controls)))
        for name, values in offsets.items():
            levels[:, self._description.index(name)] = values.ravel()
        # Simulators take the voltages from the route, and only the shape from the request.
        sweeps = [Sweep({gate: 1.0}, 0.0, 1.0, points) for points in reversed(shape)]
        request = Line(sweeps[0], fast=True) if len(sweeps) == 1 else Map(sweeps[0], sweeps[1], fast=True)
        self._playing = (request, levels, shape, integration)

    def play_pulses(self, shots: Shots) -> None:
        """Arm the fast lines and the microwave source with a pulse sequence."""
        levels = np.array([self._description.vector(segment.levels) for segment in shots.segments])
        samples = max(1, round(shots.duration * self._sample_rate))
        self._playing = (replace(shots, at={}), levels, (shots.count, samples), 1 / self._sample_rate)

    def stop(self) -> None:
        """Bring the fast lines to rest."""
        self._playing = None

    def get_idn(self) -> dict[str, str | None]:
        """Return what a real instrument answers to `*IDN?`."""
        return {"vendor": "spingym", "model": "virtual rack", "serial": self.chip, "firmware": None}

    def close(self) -> None:
        """Close the instrument. A state file keeps its voltages."""
        if chip := vars(self).pop("_chip", None):
            chip.close()
        super().close()

    def _add_parameters(self) -> None:
        for i, control in enumerate(self._description.controls):
            get = partial(self._get_control, i)
            put = partial(self._set_control, i)
            self.add_parameter(control.name, unit=control.unit, get_cmd=get, set_cmd=put, vals=_ANY_NUMBER)
        for signal in self._description.signals:
            # A snapshot must cost no lab time.
            reading: dict[str, Any] = {"unit": signal.unit or "a.u.", "set_cmd": False, "snapshot_get": False}
            self.add_parameter(signal.name, get_cmd=partial(self._read, signal.name), **reading)
            self.add_parameter(
                f"{signal.name}_array", get_cmd=partial(self._record, signal.name), snapshot_value=False, **reading
            )
            self.add_parameter(f"{signal.name}_integration", unit="s", set_cmd=None, vals=_INTEGRATION)
        integration = self._description.integration
        self.add_parameter("integration", unit="s", set_cmd=None, vals=_INTEGRATION, initial_value=integration)
        self.add_parameter("samples", set_cmd=None, vals=Ints(1), initial_value=1)

    def _get_control(self, index: int) -> float:
        return float(self._simulator.position()[index])

    def _set_control(self, index: int, value: float) -> None:
        self._chip.set(index, value)
        self._read_here.clear()

    def _read(self, signal: str) -> float:
        own = self.parameters[f"{signal}_integration"].cache.get(get_if_invalid=False)
        integration = own or self.parameters["integration"].cache.get()
        if self._read_here and signal not in self._read_here:
            # The overhead of a point is paid once, however many meters are read there.
            here = self._simulator.position()[np.newaxis]
            now = np.array([self.clock.now()])
            values = self._chip.read(here, now, integration, signal)
            self.clock.wait(integration)
        else:
            self._read_here.clear()
            values = self._acquire(Point(signal=signal, integration=integration), None, (), integration)
        self._read_here.add(signal)
        return float(values[0])

    def _record(self, signal: str) -> Floats:
        if self._playing:
            request, levels, shape, integration = self._playing
            self._playing = None
            return self._acquire(replace(request, signal=signal), levels, shape, integration).reshape(shape)
        samples = self.parameters["samples"].cache.get()
        rate = self._sample_rate
        return self._acquire(Trace(samples / rate, signal=signal), None, (samples,), 1 / rate)

    def _acquire(self, request: Request, offsets: Floats | None, shape: tuple[int, ...], integration: float) -> Floats:
        here = self._simulator.position()
        route = Route(self._description, here, here[np.newaxis], np.zeros(1), offsets, shape, integration)
        values = self._simulator.acquire(request, route)
        self._chip.note_time()
        return values

    @property
    def _sample_rate(self) -> float:
        if self._description.digitiser is None:
            raise InputError(f"{type(self._simulator).__name__} has no digitiser. Remove it from the device file.")
        return self._description.digitiser.sample_rate
