"""Open a device file: check all of it, lock and open its instruments, and bind each role."""

import importlib
import os
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from spingym.errors import InputError, UnknownNameError
from spingym.scans import read_toml

from ._instruments import Connection
from ._parameters import cause
from ._qcodes_device import QcodesDevice
from ._station import StationFile, find
from ._validation import validated
from ._wiring import VERSION, DeviceFile


def open_device(path: str | os.PathLike[str], *, rehearsal: str | os.PathLike[str] | None = None) -> QcodesDevice:
    """Open the instruments that a device file names, without writing to them. Close the device when you are done.

    The file, its Station YAML and its functions are checked whole before any instrument opens. The last two are code.

    Args:
        path: the device file.
        rehearsal: a folder in which a virtual rack keeps its state, unless its Station YAML names a `state` file. With
            neither, the rack starts afresh and is forgotten on closing. Real instruments ignore it.
    """
    file = read_device_file(path)
    folder = Path(path).expanduser().absolute().parent
    in_code = {place: name for place, name in file.functions().items() if ":" in name}
    methods = {place: name for place, name in file.functions().items() if place not in in_code}
    wanted = {name.partition(".")[0] for name in (*file.parameters().values(), *methods.values())}
    station = StationFile(folder / Path(file.station).expanduser(), [*wanted, *file.also_load])
    connection = Connection(functions=_load_functions(in_code, folder))
    try:
        instruments = station.open(connection, None if rehearsal is None else Path(rehearsal))
        connection.parameters |= {place: find(instruments, name, place) for place, name in file.parameters().items()}
        connection.functions |= {place: find(instruments, name, place) for place, name in methods.items()}
        return QcodesDevice._on(file, connection)
    except BaseException:
        connection.close()
        raise


def read_device_file(path: str | os.PathLike[str]) -> DeviceFile:
    """Return the checked content of a device file. Nothing is opened and no code is run."""
    content = read_toml(path)
    version = content.get("version")
    if type(version) is int and version != VERSION:
        raise InputError(
            f"{path}: has version {version}, but this spingym reads version {VERSION}. Update one of them."
        )
    if version is None and content.keys() <= DeviceFile.model_fields.keys():
        raise InputError(f"{path}: version is missing. Start a device file with the line: version = {VERSION}")
    return validated(DeviceFile, content, str(path))


def _load_functions(names: Mapping[str, str], folder: Path) -> dict[str, Callable[..., Any]]:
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
