"""A station's snapshot, in which no parameter is asked twice, and a time-out leaves no instrument out of step."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from qcodes.parameters import ParameterBase
from qcodes.utils import NumpyJSONEncoder

from spingym.errors import DeviceError

from ._bus import Buses
from ._instruments import Connection
from ._parameters import instrument_of


class Snapshots:
    """QCoDeS would ask again, for every snapshot, each parameter that has not answered, and hide the time-out."""

    def __init__(self, connection: Connection, buses: Buses) -> None:
        self._connection = connection
        self._buses = buses
        # What one channel lacks, the others of its instrument lack too.
        self._silent: set[tuple[int, type, str]] = set()

    def take(self) -> dict[str, Any]:
        """Return the snapshot in plain types. Parameters that were never read are read."""
        connection = self._connection
        station = connection.station
        instruments = [owner for owner in connection.instruments() if owner]
        self._buses.begin_job()
        for parameter in _parameters_in(instruments if station is None else station.components.values()):
            self._fill(parameter)
        if station is None:
            loose = [parameter for parameter in connection.parameters.values() if instrument_of(parameter) is None]
            snapshot = {
                "instruments": {owner.name: owner.snapshot(update=False) for owner in instruments},
                "parameters": {parameter.full_name: parameter.snapshot(update=False) for parameter in loose},
            }
        else:
            snapshot = station.snapshot(update=False)
        return json.loads(json.dumps(snapshot, cls=NumpyJSONEncoder), parse_constant=str)

    def _fill(self, parameter: ParameterBase) -> None:
        wanted = parameter.gettable and parameter.snapshot_value and parameter._snapshot_get
        if not wanted or parameter.snapshot_exclude or parameter.cache.valid:
            return
        bus = self._buses.of(parameter)
        if (kind := (id(bus), type(parameter.instrument), parameter.short_name)) not in self._silent:
            try:
                bus.get(parameter, "the snapshot", attempts=1)
            except DeviceError:
                self._silent.add(kind)


def _parameters_in(components: Iterable[Any]) -> Iterator[ParameterBase]:
    for component in list(components):
        if isinstance(component, ParameterBase):
            yield component
        elif hasattr(component, "_snapshotable"):
            # A list of channels.
            yield from _parameters_in(component if component._snapshotable else ())
        else:
            for kind in ("parameters", "submodules"):
                yield from _parameters_in(getattr(component, kind, {}).values())
