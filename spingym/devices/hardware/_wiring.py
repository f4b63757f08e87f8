"""A device file as a whole, and the checks across its tables that need no instrument."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from spingym.errors import InputError, UnknownNameError

from .._description import Description, DifferenceLimit, Digitiser, Drive
from ._tables import (
    BufferedTable,
    ControlTable,
    DifferenceTable,
    DigitiserTable,
    DriveTable,
    EmulationTable,
    FastSweepTable,
    GeneratorTable,
    Name,
    Number,
    Positive,
    Role,
    SignalTable,
    Text,
    WatchTable,
    tidy,
)
from ._validation import Table

VERSION = 1


class Wiring(Table):
    """Which parameter plays which role on a chip, and within which limits.

    The tables name a control or signal as the lab does. The description names it by its role.
    """

    chip: Text
    controls: dict[Name, ControlTable]
    signals: dict[Name, SignalTable]
    integration: Positive = 0.02
    differences: tuple[DifferenceTable, ...] = ()
    safe_state: dict[str, Number] = Field(default_factory=dict)
    watch: WatchTable = WatchTable()
    buffered_sweeps: BufferedTable | None = None
    digitiser: DigitiserTable | None = None
    fast_sweeps: FastSweepTable | None = None
    pulses: GeneratorTable | None = None
    drive: DriveTable | None = None
    scales: dict[Role, Number] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_roles()
        self._check_riders()
        description = self.description()
        if description.signal().name == "leakage":
            raise InputError("the first signal answers every measurement, so it cannot be leakage. Put leakage last.")
        for pair in self.differences:
            if {pair.si_unit, *(description.control(self.role(gate)).unit for gate in pair.gates)} != {"V"}:
                raise InputError(f"the difference of {' and '.join(pair.gates)} must be a voltage between two gates.")
        if (self.digitiser or self.fast_sweeps) and not next(iter(self.signals.values())).array:
            raise InputError(f"traces and fast sweeps need an array: add it to signals.{next(iter(self.signals))}.")
        if self.pulses and not self.digitiser:
            raise InputError("pulses need something that records the shots. Add a digitiser.")
        if self.drive and not self.pulses:
            raise InputError("drive limits the bursts in pulse sequences, but there are none. Add pulses.")
        self._check_safe_state(description)
        for name in self.buffered_sweeps.triggers if self.buffered_sweeps else ():
            if name not in self.signals:
                raise UnknownNameError.among("signal in buffered_sweeps.triggers", name, self.signals)
        owners = {place: table.parameter for place, table in self.tables().items()}
        self.refuse_shared({place: owner if isinstance(owner, str) else id(owner) for place, owner in owners.items()})
        return self

    def _check_roles(self) -> None:
        groups: dict[str, Mapping[str, ControlTable | SignalTable]] = {
            "controls": self.controls,
            "signals": self.signals,
        }
        for group, tables in groups.items():
            first_with: dict[str, str] = {}
            for name, table in tables.items():
                role = table.role or name
                if not (role.isidentifier() and role.isascii()):
                    raise InputError(f"{group}.{name} needs a role of letters, digits and underscores. Add role.")
                if first_with.setdefault(role, name) != name:
                    raise InputError(f"{group}.{first_with[role]} and {name} both have the role {role}. Change one.")

    def _check_riders(self) -> None:
        for name, table in self.controls.items():
            if (table.role or name) == "pulse" and table.rides_on is None:
                raise InputError(f'controls.{name} adds to a gate. Name that gate, as in rides_on = "RP".')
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

    def tables(self) -> dict[str, ControlTable | SignalTable]:
        """Return the table of each control and signal, by its place in the file."""
        controls = {f"controls.{name}": table for name, table in self.controls.items()}
        return {**controls, **{f"signals.{name}": table for name, table in self.signals.items()}}

    def si_safe_state(self) -> dict[str, float]:
        """Return the safe state by role, in SI units."""
        return {self.role(name): self.controls[name].si(value) for name, value in self.safe_state.items()}

    def role(self, name: str) -> str:
        """Return the role of the control that the lab calls by this name."""
        if name not in self.controls:
            raise UnknownNameError.among("control", name, self.controls)
        return self.controls[name].role or name

    def refuse_shared(self, owners: Mapping[str, object]) -> None:
        """Refuse two places that have the same owner, unless they take different components of a complex reading."""
        tables = self.tables()
        first_place: dict[object, str] = {}
        for place, owner in owners.items():
            key = (owner, getattr(tables.get(place), "component", None))
            if first_place.setdefault(key, place) != place:
                raise InputError(f"{first_place[key]} and {place} are one parameter. Give each role its own.")

    def parameters(self) -> dict[str, Any]:
        """Return every parameter that is named, by its place in the file."""
        found = {place: table.parameter for place, table in self.tables().items()}
        found |= {f"controls.{name}.readback": control.readback for name, control in self.controls.items()}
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
            signals=tuple(table.signal(name) for name, table in self.signals.items()),
            differences=tuple(
                DifferenceLimit(
                    self.role(pair.gates[0]), self.role(pair.gates[1]), pair.si(pair.limit) - self._margin(*pair.gates)
                )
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
    allow_writes_on_connect: tuple[Text, ...] = ()
    emulation: EmulationTable | None = None
