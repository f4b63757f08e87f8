"""A device file as a whole, and the checks across its tables that need no instrument."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from spingym.errors import InputError, UnknownNameError

from .._description import Description, DifferenceLimit, Digitiser, Drive, Signal
from ._tables import (
    ControlTable,
    DifferenceTable,
    DigitiserTable,
    DriveTable,
    FastSweepTable,
    GeneratorTable,
    Number,
    Positive,
    Role,
    SignalTable,
    Text,
    tidy,
)
from ._validation import Table

VERSION = 1


class Wiring(Table):
    """Which parameter plays which role on a chip, and within which limits."""

    chip: Text
    controls: dict[Role, ControlTable]
    signals: dict[Role, SignalTable]
    integration: Positive = 0.02
    differences: tuple[DifferenceTable, ...] = ()
    safe_state: dict[str, Number] = Field(default_factory=dict)
    digitiser: DigitiserTable | None = None
    fast_sweeps: FastSweepTable | None = None
    pulses: GeneratorTable | None = None
    drive: DriveTable | None = None
    scales: dict[Role, Number] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_riders()
        description = self.description()
        if description.signal().name == "leakage":
            raise InputError("the first signal answers every measurement, so it cannot be leakage. Put leakage last.")
        for pair in self.differences:
            if {pair.si_unit, *(description.control(gate).unit for gate in pair.gates)} != {"V"}:
                raise InputError(f"the difference of {' and '.join(pair.gates)} must be a voltage between two gates.")
        if (self.digitiser or self.fast_sweeps) and not next(iter(self.signals.values())).array:
            raise InputError(f"traces and fast sweeps need an array: add it to signals.{description.signal().name}.")
        if self.pulses and not self.digitiser:
            raise InputError("pulses need something that records the shots. Add a digitiser.")
        if self.drive and not self.pulses:
            raise InputError("drive limits the bursts in pulse sequences, but there are none. Add pulses.")
        self._check_safe_state(description)
        owners = {place: table.parameter for place, table in self._tables().items()}
        refuse_shared({place: owner if isinstance(owner, str) else id(owner) for place, owner in owners.items()})
        return self

    def _check_riders(self) -> None:
        if "pulse" in self.controls and self.controls["pulse"].rides_on is None:
            raise InputError('controls.pulse adds to a gate. Name that gate, as in rides_on = "RP".')
        gates = [name for name, table in self.controls.items() if table.si_unit == "V" and table.rides_on is None]
        for name, table in self.controls.items():
            if table.rides_on is None:
                continue
            if table.rides_on not in gates:
                raise UnknownNameError.among(f"gate in controls.{name}.rides_on", table.rides_on, gates)
            gate = self.controls[table.rides_on]
            if table.si_unit != "V" or 2 * self._margin(table.rides_on) > gate.si(gate.limits[1] - gate.limits[0]):
                raise InputError(f"controls.{name} must be a voltage that fits within the limits of {table.rides_on}.")

    def _margin(self, *gates: str) -> float:
        """Return the most that the controls which ride on these gates can add to them."""
        return sum(t.si(max(map(abs, t.limits))) for t in self.controls.values() if t.rides_on in gates)

    def _check_safe_state(self, description: Description) -> None:
        for name, value in self.safe_state.items():
            if name not in self.controls:
                raise UnknownNameError.among("control in safe_state", name, self.controls)
            table = self.controls[name]
            margin = self._margin(name) / table.si(1.0)
            unit = table.unit
            low, high = table.limits[0] + margin, table.limits[1] - margin
            if not low <= value <= high:
                raise InputError(f"safe_state.{name} is {value:g} {unit}. Choose one from {low:g} to {high:g} {unit}.")
        safe = self.si_safe_state()
        for pair in description.differences:
            if {pair.first, pair.second} <= safe.keys() and tidy(
                abs(safe[pair.first] - safe[pair.second])
            ) > pair.limit:
                raise InputError(f"safe_state has {pair.first} and {pair.second} over {pair.limit:g} V apart.")

    def _tables(self) -> dict[str, ControlTable | SignalTable]:
        controls = {f"controls.{name}": table for name, table in self.controls.items()}
        return {**controls, **{f"signals.{name}": table for name, table in self.signals.items()}}

    def si_safe_state(self) -> dict[str, float]:
        """Return the safe state in SI units."""
        return {name: self.controls[name].si(value) for name, value in self.safe_state.items()}

    def parameters(self) -> dict[str, Any]:
        """Return every parameter that is named, by its place in the file."""
        found = {place: table.parameter for place, table in self._tables().items()}
        for name, signal in self.signals.items():
            found[f"signals.{name}.integration_parameter"] = signal.integration_parameter
            found[f"signals.{name}.array"] = signal.array and signal.array.parameter
        if self.digitiser:
            found["digitiser.samples_parameter"] = self.digitiser.samples_parameter
            found["digitiser.duration_parameter"] = self.digitiser.duration_parameter
        return {place: reference for place, reference in found.items() if reference is not None}

    def functions(self) -> dict[str, Any]:
        """Return every function that is named, by its place in the file."""
        found: dict[str, Any] = {}
        for name, generator in (("fast_sweeps", self.fast_sweeps), ("pulses", self.pulses)):
            if generator:
                found |= {f"{name}.play": generator.play, f"{name}.stop": generator.stop}
        return {place: reference for place, reference in found.items() if reference is not None}

    def description(self) -> Description:
        """Return what agents and the guard are told, in SI units."""
        digitiser = self.digitiser
        drive = self.drive
        return Description(
            controls=tuple(table.control(name, self._margin(name)) for name, table in self.controls.items()),
            signals=tuple(
                Signal(name, table.si_unit, table.si(table.limit)) if table.limit else Signal(name, table.si_unit)
                for name, table in self.signals.items()
            ),
            differences=tuple(
                DifferenceLimit(*pair.gates, pair.si(pair.limit) - self._margin(*pair.gates))
                for pair in self.differences
            ),
            integration=self.integration,
            fast_integration=self.fast_sweeps.integration if self.fast_sweeps else None,
            digitiser=Digitiser(digitiser.sample_rate, digitiser.bandwidth, digitiser.longest) if digitiser else None,
            pulses=self.pulses is not None,
            drive=Drive(*drive.frequencies, drive.max_power) if drive else None,
            scales=dict(self.scales),
        )


class DeviceFile(Wiring):
    """The wiring, and the station whose parameters it names."""

    version: Annotated[int, Field(strict=True)]
    station: Text
    also_load: tuple[Text, ...] = ()


def refuse_shared(owners: Mapping[str, object]) -> None:
    """Refuse two places that have the same owner."""
    first_place: dict[object, str] = {}
    for place, owner in owners.items():
        if first_place.setdefault(owner, place) != place:
            raise InputError(f"{first_place[owner]} and {place} are one parameter. Give each role its own.")
