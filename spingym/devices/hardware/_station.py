"""Check a Station YAML, and open its instruments without writing to them."""

import importlib
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field
from qcodes.instrument import Instrument
from qcodes.station import Station
from ruamel.yaml import YAML, YAMLError

from spingym.errors import DeviceError, InputError, SpingymError, UnknownNameError
from spingym.scans.encoding import decode
from spingym.scans.files import existing_file

from ..virtual._rack import VirtualRack
from ._instruments import Connection
from ._lock import address_key
from ._parameters import cause
from ._tables import NotNegative, Number, Text
from ._validation import Table, validated

# Drivers with no `address` find their instrument by one of these arguments.
_LOCATORS = ("serial", "serial_number", "host", "hostname", "ip_address", "device_name", "com_port")
_PART = re.compile(r"(\w+)((?:\[\d+\])*)")


class _ParameterEntry(Table):
    label: Annotated[str, Field(strict=True)] = ""
    unit: Annotated[str, Field(strict=True)] = ""
    scale: Number = 1.0
    offset: Number = 0.0
    step: NotNegative = 0.0
    inter_delay: NotNegative = 0.0
    post_delay: NotNegative = 0.0
    limits: tuple[Number, Number] = (0.0, 0.0)
    monitor: bool = False
    initial_value: Any = None


class _DriverParameter(_ParameterEntry):
    alias: Text = ""


class _AddedParameter(_ParameterEntry):
    source: Text = ""


class _InstrumentEntry(Table):
    type: Text
    address: Text | None = None
    port: int | None = None
    enable_forced_reconnect: bool = False
    init: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, _DriverParameter] = Field(default_factory=dict)
    add_parameters: dict[str, _AddedParameter] = Field(default_factory=dict)


class _StationFile(Table):
    instruments: dict[str, _InstrumentEntry]


class _CheckedStation(Station):
    def load_config_files(self, *filenames: str) -> None:
        """Keep the text that was checked. QCoDeS would read files again, its default one too, for each instrument."""


class StationFile:
    """A Station YAML, and those of its instruments that a device needs. Making one opens nothing."""

    def __init__(self, path: Path, wanted: Iterable[str]) -> None:
        self._path = path = existing_file(path)
        self._text = re.sub(r"\r+\n|\r", "\n", decode(path.read_bytes()))
        try:
            content = YAML(typ="safe", pure=True).load(self._text)
        except (YAMLError, ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not valid YAML: {' '.join(str(error).split())}") from None
        entries = validated(_StationFile, content, str(path)).instruments
        if unknown := sorted(set(wanted) - entries.keys()):
            raise UnknownNameError.among(f"instrument in {path}:", unknown[0], entries)
        self._entries = {name: entry for name, entry in entries.items() if name in set(wanted)}
        for name, entry in self._entries.items():
            self._check(name, entry)
        self._classes = {name: self._driver(name, entry) for name, entry in self._entries.items()}

    def open(self, connection: Connection, rehearsal: Path | None) -> dict[str, Instrument]:
        """Lock the instruments, then open them. Return them by their names in the file."""
        real = {name: entry for name, entry in self._entries.items() if not self._is_virtual(name)}
        connection.locks.acquire(_key(name, self._classes[name], entry) for name, entry in real.items())
        connection.station = station = _CheckedStation(default=False, use_monitor=False)
        station.load_config(self._text)
        instruments = {}
        for name, entry in self._entries.items():
            arguments = entry.init | (self._rack_arguments(name, rehearsal) if self._is_virtual(name) else {})
            if Instrument.exist(own_name := arguments.get("name", name)):
                raise InputError(
                    f"The instrument {own_name} is already open in this process. Close it, or pass its parameters to "
                    "QcodesDevice."
                )
            try:
                instruments[name] = station.load_instrument(name, update_snapshot=False, **arguments)
            except SpingymError:
                raise
            except Exception as error:
                # Once the driver stands, what fails is the file's list of parameters.
                kind = InputError if Instrument.exist(own_name) or isinstance(error, TypeError) else DeviceError
                raise kind(
                    f"Cannot open {name} ({cause(error)}). Check the instrument, and its entry in {self._path}."
                ) from error
            finally:
                if Instrument.exist(own_name):
                    connection.opened.append(Instrument.find_instrument(own_name))
        return instruments

    def _is_virtual(self, name: str) -> bool:
        return issubclass(self._classes[name], VirtualRack)

    def _rack_arguments(self, name: str, rehearsal: Path | None) -> dict[str, Any]:
        init = self._entries[name].init
        own_name = init.get("name", name)
        # Racks with different states are different instruments, but QCoDeS allows each name once in a process.
        while Instrument.exist(own_name):
            own_name += "_again"
        if (state := init.get("state")) is not None:
            return {"name": own_name, "state": self._path.parent / Path(str(state)).expanduser()}
        return {"name": own_name, "state": rehearsal / f"{name}.state" if rehearsal else None}

    def _check(self, name: str, entry: _InstrumentEntry) -> None:
        settings: dict[str, _ParameterEntry] = {**entry.parameters, **entry.add_parameters}
        for parameter, setting in settings.items():
            if "initial_value" in setting.model_fields_set:
                raise InputError(
                    f"{self._path}: {name}.{parameter} has an initial_value, which QCoDeS writes on loading, with no "
                    "ramp. Remove it, and set the value yourself."
                )
            if setting.scale == 0:
                raise InputError(f"{self._path}: {name}.{parameter} has a scale of 0. Correct it.")
        for argument, value in entry.init.items():
            if argument.lower().startswith("reset") and value:
                raise InputError(f"{self._path}: {name} has {argument} set, which would make outputs jump. Remove it.")

    def _driver(self, name: str, entry: _InstrumentEntry) -> type[Instrument]:
        module, _, class_name = entry.type.rpartition(".")
        # A lab's own driver often lies beside its station, where a notebook finds it and a command would not.
        sys.path.append(folder := str(self._path.parent))
        try:
            driver = getattr(importlib.import_module(module), class_name)
        except Exception as error:
            raise InputError(f"{self._path}: cannot import the type of {name} ({cause(error)}). Correct it.") from error
        finally:
            sys.path.remove(folder)
        if not (isinstance(driver, type) and issubclass(driver, Instrument)):
            raise InputError(f"{self._path}: the type of {name}, {entry.type}, is no QCoDeS instrument. Correct it.")
        return driver


def _key(name: str, driver: type[Instrument], entry: _InstrumentEntry) -> str:
    if address := entry.address or entry.init.get("address"):
        library = str(entry.init.get("visalib"))
        simulation = entry.init.get("pyvisa_sim_file") or (library if "@sim" in library else None)
        return address_key(str(address), entry.port or entry.init.get("port"), simulation and str(simulation))
    locator = next((entry.init[key] for key in _LOCATORS if key in entry.init), entry.init.get("name", name))
    return f"{driver.__name__} {locator}"


def find(instruments: Mapping[str, Instrument], name: str, place: str) -> Any:
    """Return what a name such as `dac.channels[2].voltage` stands for."""
    first, *parts = name.split(".")
    found: Any = instruments[first]
    for part in parts:
        match = _PART.fullmatch(part)
        try:
            if not match:
                raise AttributeError(part)
            owner = found
            found = getattr(owner, "parameters", {}).get(match[1])
            found = getattr(owner, match[1]) if found is None else found
            for index in re.findall(r"\d+", match[2]):
                found = found[int(index)]
        except (AttributeError, LookupError, TypeError):
            owner = owner if match else found
            valid = [*getattr(owner, "parameters", ()), *getattr(owner, "submodules", ())]
            raise UnknownNameError.among(f"name in {place} = {name!r}:", part, valid) from None
    return found
