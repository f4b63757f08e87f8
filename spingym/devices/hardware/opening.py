"""Open a device file: check all of it, lock and open its instruments, and bind each role."""

import os
from collections.abc import Iterator
from pathlib import Path

from spingym.errors import InputError
from spingym.scans import read_toml

from ..virtual._chip import SimulatedChip
from ..virtual._emulation import EmulatedBus
from ._instruments import Connection
from ._qcodes_device import QcodesDevice
from ._rehearsal import lay_cables
from ._station import find, load_functions, read_station
from ._validation import validated
from ._wiring import VERSION, DeviceFile

# What a draft holds wherever only the user knows the value.
BLANK = "FILL IN"
# A longer list of blanks than this is no longer read.
_MOST_BLANKS = 12


def open_device(path: str | os.PathLike[str], *, rehearsal: str | os.PathLike[str] | None = None) -> QcodesDevice:
    """Open the instruments that a device file names, without writing to them. Close the device when you are done.

    The file, its station and its functions are checked whole before any instrument opens. The last two are code.

    Args:
        path: the device file.
        rehearsal: a folder in which a simulated chip keeps its state, unless its Station YAML names a `state` file.
            With neither, it starts afresh and is forgotten on closing. Real instruments ignore it.

    Returns:
        The device, which also closes at the end of a `with` block.

    Raises:
        InputError: a file is wrong, or another process is using an instrument.
        DeviceError: an instrument cannot be opened.

    Examples:
        >>> with open_device("examples/virtual-donor/device.toml") as device:
        ...     device.description.control("TG").unit
        'V'
    """
    file = read_device_file(path)
    folder = Path(path).expanduser().absolute().parent
    in_code = {place: name for place, name in file.functions().items() if ":" in name}
    methods = {place: name for place, name in file.functions().items() if place not in in_code}
    wanted = {name.partition(".")[0] for name in (*file.parameters().values(), *methods.values())}
    station = read_station(file.station, folder, [*wanted, *file.also_load], file.allow_writes_on_connect)
    connection = Connection(functions=load_functions(in_code, folder))
    try:
        if file.emulation:
            state = None if rehearsal is None else Path(rehearsal) / "emulation.state"
            connection.emulation = EmulatedBus.to(SimulatedChip(**file.emulation.model_dump(), state=state))
        instruments = station.open(connection, None if rehearsal is None else Path(rehearsal))
        connection.parameters |= {place: find(instruments, name, place) for place, name in file.parameters().items()}
        connection.functions |= {place: find(instruments, name, place) for place, name in methods.items()}
        if connection.emulation:
            lay_cables(connection.emulation, file, connection.parameters, instruments)
        return QcodesDevice._on(file, connection)
    except BaseException:
        connection.close()
        raise


def read_device_file(path: str | os.PathLike[str]) -> DeviceFile:
    """Return the checked content of a device file. Nothing is opened and no code is run."""
    content = read_toml(path)
    if blanks := list(_blanks(content)):
        shown = ", ".join(blanks[:_MOST_BLANKS]) + (" and more" if len(blanks) > _MOST_BLANKS else "")
        raise InputError(
            f"{path}: is a draft. Replace each {BLANK!r} with what holds for your chip, such as its limits, and delete "
            f"the tables that you do not need. Still blank: {shown}."
        )
    version = content.get("version")
    if type(version) is int and version != VERSION:
        raise InputError(
            f"{path}: has version {version}, but this spingym reads version {VERSION}. Update one of them."
        )
    if version is None and content.keys() <= DeviceFile.model_fields.keys():
        raise InputError(f"{path}: version is missing. Start a device file with the line: version = {VERSION}")
    return validated(DeviceFile, content, str(path))


def _blanks(content: object, place: str = "") -> Iterator[str]:
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _blanks(value, f"{place}.{key}" if place else key)
    elif content == BLANK or (isinstance(content, list) and BLANK in content):
        yield place
