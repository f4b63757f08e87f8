"""Open a station, and list the parameters that could be controls or signals. Nothing is written."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qcodes.parameters import ParameterBase

from spingym.scans import si_factor

from . import _parameters as parameters
from ._instruments import Connection
from ._station import names_function, read_station
from ._traps import trap_of

# Settings that are in volts or tesla, and are no output.
_SETTINGS = ("range", "limit", "compliance", "resolution", "sensitivity", "step", "offset", "level", "tolerance")


@dataclass(frozen=True)
class Terminal:
    """A parameter as a device file would name it, its unit, whether it can be set, and whether it can be read."""

    name: str
    unit: str
    settable: bool
    readable: bool


def list_terminals(station: str) -> tuple[list[Terminal], list[str]]:
    """Return the outputs and inputs of a Station YAML or function, and why any instrument was left closed."""
    source = read_station(station, Path.cwd(), None)
    connection = Connection()
    try:
        found: dict[int, Terminal] = {}
        for name, component in source.open(connection, None).items():
            _collect(name, component, found)
        return list(found.values()), list(source.left_out.values())
    finally:
        connection.close()


def located(station: str, folder: Path | None) -> str:
    """Return how a device file in this folder names the station. With no folder, it is named from anywhere."""
    file, colon, function = station.rpartition(":") if names_function(station) else (station, "", "")
    if colon and not file.endswith(".py"):
        return station
    path = Path(file).expanduser().absolute()
    if folder is not None and path.is_relative_to(folder.absolute()):
        path = path.relative_to(folder.absolute())
    return f"{path.as_posix()}{colon}{function}"


def _collect(name: str, component: Any, found: dict[int, Terminal]) -> None:
    if isinstance(component, ParameterBase):
        if id(component) not in found and _is_terminal(component):
            unit = str(getattr(component, "unit", ""))
            found[id(component)] = Terminal(name, unit, component.settable, parameters.has_getter(component))
    elif hasattr(component, "_snapshotable"):
        # A list of channels.
        for index, channel in enumerate(component):
            _collect(f"{name}[{index}]", channel, found)
    else:
        for kind in ("parameters", "submodules"):
            for part, each in getattr(component, kind, {}).items():
                _collect(f"{name}.{part}", each, found)


def _is_terminal(parameter: ParameterBase) -> bool:
    unit = si_factor(str(getattr(parameter, "unit", "")))[1]
    trap = trap_of(parameter)
    is_array = hasattr(parameter, "setpoints") or parameter.short_name.endswith("_array")
    is_setting = (
        any(word in parameter.short_name.lower() for word in _SETTINGS) and parameter.short_name != "output_level"
    )
    return unit in ("V", "A", "T") and not (is_array or is_setting or (trap and trap.remedy))
