"""A station, as a YAML or as a function: check it, and open its instruments without writing to them."""

import importlib
import re
import runpy
import sys
from collections.abc import Callable, Iterable, Mapping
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
from ._parameters import cause
from ._tables import NotNegative, Number, Text
from ._traps import connecting_trap
from ._validation import Table, validated
from .locks import address_key

# Drivers with no `address` find their instrument by one of these arguments.
_LOCATORS = ("serial", "serial_number", "host", "hostname", "ip_address", "device_name", "com_port")
# One part of a dotted name, such as `channels[2]`.
_PART = re.compile(r"(\w+)((?:\[\d+\])*)")
# A station that is a function is written `file.py:function` or `package.module:function`.
_FUNCTION = re.compile(r".{2,}:[^\W\d]\w*")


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


class _StationContent(Table):
    instruments: dict[str, _InstrumentEntry]


class _CheckedStation(Station):
    def load_config_files(self, *filenames: str) -> None:
        """Keep the text that was checked. QCoDeS would read files again, its default one too, for each instrument."""


class StationFile:
    """A Station YAML, and those of its instruments that a device needs. Making one opens nothing.

    Args:
        wanted: the instruments to open, or None for all.
        may_write: those whose drivers are allowed to write when they connect.

    Attributes:
        left_out: why each instrument that cannot be opened safely is not, where all were wanted.
    """

    def __init__(self, path: Path, wanted: Iterable[str] | None, may_write: Iterable[str] = ()) -> None:
        self._path = path = existing_file(path)
        self._text = re.sub(r"\r+\n|\r", "\n", decode(path.read_bytes()))
        try:
            content = YAML(typ="safe", pure=True).load(self._text)
        except (YAMLError, ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not valid YAML: {' '.join(str(error).split())}") from None
        entries = validated(_StationContent, content, str(path)).instruments
        names = entries.keys() if wanted is None else set(wanted)
        if unknown := sorted({*names, *may_write} - entries.keys()):
            raise UnknownNameError.among(f"instrument in {path}:", unknown[0], entries)
        self._entries: dict[str, _InstrumentEntry] = {}
        self._classes: dict[str, type[Instrument]] = {}
        self.left_out: dict[str, str] = {}
        for name, entry in entries.items():
            try:
                if name in names:
                    self._check(name, entry)
                    self._classes[name] = self._driver(name, entry)
                    self._check_connecting(name, entry, name in may_write)
                    self._entries[name] = entry
            except InputError as refusal:
                if wanted is not None:
                    raise
                self.left_out[name] = str(refusal)

    def open(self, connection: Connection, rehearsal: Path | None) -> dict[str, Any]:
        """Lock the instruments, then open them. Return them by their names in the file."""
        emulation = connection.emulation
        real = {name: entry for name, entry in self._entries.items() if not (emulation or self._is_virtual(name))}
        connection.locks.acquire(_key(name, self._classes[name], entry) for name, entry in real.items())
        connection.station = station = _CheckedStation(default=False, use_monitor=False)
        station.load_config(self._text)
        instruments = {}
        for name, entry in self._entries.items():
            arguments = entry.init | (self._rack_arguments(name, rehearsal) if self._is_virtual(name) else {})
            if emulation:
                emulation.plug_in(name, self._classes[name])
                arguments |= {"visalib": emulation, "pyvisa_sim_file": None}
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

    def _check_connecting(self, name: str, entry: _InstrumentEntry, allowed: bool) -> None:
        if not allowed and (trap := connecting_trap(self._classes[name], entry.init)):
            raise InputError(
                f"{self._path}: the driver of {name} {trap.habit}. Nothing was opened. If the chip can stand that "
                f'every time, add allow_writes_on_connect = ["{name}"] to the device file.'
            )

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


class StationFunction:
    """A function of the user's that opens the instruments, for drivers that a YAML cannot build.

    It takes no argument, and returns a `Station`, or instruments alone, in a list or by name.
    """

    def __init__(self, name: str, folder: Path) -> None:
        self._name = name
        self._key = f"the station {folder / name}"
        self._function = load_functions({"station": name}, folder)["station"]
        self.left_out: dict[str, str] = {}

    def open(self, connection: Connection, rehearsal: Path | None) -> dict[str, Any]:
        """Call the function, and return its instruments and parameters by name. Those that it opened are ours."""
        if connection.emulation:
            raise InputError("emulation needs a Station YAML, since a function would open real instruments. Remove it.")
        # Its addresses are not known until it has run, so they are locked afterwards.
        connection.locks.acquire([self._key])
        before = set(Instrument._all_instruments)
        try:
            given = self._function()
        except SpingymError:
            raise
        except Exception as error:
            raise DeviceError(f"The station {self._name} failed ({cause(error)}). Check its instruments.") from error
        finally:
            connection.opened += [each for name, each in Instrument._all_instruments.items() if name not in before]
        if isinstance(given, Station):
            connection.station = given
            return dict(given.components)
        listed = given.values() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [given]
        if not listed or not all(isinstance(each, Instrument) for each in listed):
            raise InputError(
                f"The station {self._name} returned {given!r}. Return a Station, or a list of instruments."
            )
        return dict(given) if isinstance(given, Mapping) else {each.name: each for each in listed}


def read_station(
    name: str, folder: Path, wanted: Iterable[str] | None, may_write: Iterable[str] = ()
) -> StationFile | StationFunction:
    """Return the station that a device file in this folder names. Nothing is opened."""
    if names_function(name):
        return StationFunction(name, folder)
    return StationFile(folder / Path(name).expanduser(), wanted, may_write)


def names_function(station: str) -> bool:
    """Say whether a station is written as a function, and not as the path of a YAML."""
    return bool(_FUNCTION.fullmatch(station))


def load_functions(names: Mapping[str, str], folder: Path) -> dict[str, Callable[..., Any]]:
    """Return the functions that are written `file.py:function` or `package.module:function`."""
    modules: dict[str, dict[str, Any]] = {}
    functions = {}
    for place, name in names.items():
        module, _, function = name.rpartition(":")
        if module not in modules:
            try:
                is_file = module.endswith(".py")
                modules[module] = (
                    runpy.run_path(str(folder / module)) if is_file else vars(importlib.import_module(module))
                )
            except Exception as error:
                raise InputError(f"{place}: cannot load {module} ({cause(error)}). Correct it.") from error
        valid = {key: value for key, value in modules[module].items() if callable(value)}
        if function not in valid:
            raise UnknownNameError.among(f"function of {module} in {place}:", function, valid)
        functions[place] = valid[function]
    return functions


def _key(name: str, driver: type[Instrument], entry: _InstrumentEntry) -> str:
    if address := entry.address or entry.init.get("address"):
        library = str(entry.init.get("visalib"))
        simulation = entry.init.get("pyvisa_sim_file") or (library if "@sim" in library else None)
        return address_key(str(address), entry.port or entry.init.get("port"), simulation and str(simulation))
    locator = next((entry.init[key] for key in _LOCATORS if key in entry.init), entry.init.get("name", name))
    return f"{driver.__name__} {locator}"


def find(instruments: Mapping[str, Any], name: str, place: str) -> Any:
    """Return what a name such as `dac.channels[2].voltage` stands for."""
    first, *parts = name.split(".")
    if first not in instruments:
        raise UnknownNameError.among(f"instrument in {place} = {name!r}:", first, instruments)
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
