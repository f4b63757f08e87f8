"""Put a run's records in the lab's own terms: its names for gates and signals, and absolute volts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from spingym.devices import Found, Line, Map, Note, Sweep
from spingym.envs import Measurement
from spingym.scans import Axis, Floats, Scan

from ._header import Header
from ._journal import Entry, History


@dataclass(frozen=True)
class _Ruler:
    """Takes the multiples of a direction to the absolute values of one control: `zero + slope * multiple`."""

    zero: float = 0.0
    slope: float = 1.0

    def __call__(self, multiples: object) -> Floats:
        return self.zero + self.slope * np.asarray(multiples, dtype=float)


class LabTerms:
    """The names and units of one run."""

    def __init__(self, header: Header) -> None:
        self._names = header.names
        self._units = header.controls

    def name(self, role: str) -> str:
        """Return what the lab calls a control or signal."""
        return self._names.get(role, role)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each control, by the lab's name, in the journal's order."""
        return {self.name(role): unit for role, unit in self._units.items()}

    def events(self, history: History) -> Iterator[Measurement | Note]:
        """Yield every measurement and note. The `at` of each request holds where all controls stood after it."""
        rulers: list[_Ruler] = []
        for entry in history.shown():
            yield from (_moved(note, rulers) for note in entry.notes)
            scan, own_rulers = self._scan_and_rulers(entry)
            rulers = own_rulers if scan.values.size else rulers
            request = replace(entry.measurement.request, at=dict(zip(self.units, entry.end, strict=True)))
            yield replace(entry.measurement, request=request, scan=scan)
        yield from (_moved(note, rulers) for note in history.last_notes)

    def scan(self, entry: Entry) -> Scan:
        """Return an entry's scan under the lab's names.

        An axis along a direction, such as a virtual gate, holds the absolute values of the control that moves most
        along it, halfway along the other axis.
        """
        return self._scan_and_rulers(entry)[0]

    def voltages(self, entry: Entry) -> dict[str, tuple[str, Floats]]:
        """Return the unit and the value at every point of each control that the axes of a sweep do not give exactly."""
        sweeps = _sweeps(entry)
        if all(len(self._weights(sweep)) == 1 for sweep in sweeps):
            return {}
        origin = self._origin(entry)
        grids = np.meshgrid(*(sweep.values for sweep in sweeps), indexing="ij")
        totals: dict[str, Floats] = {}
        for sweep, grid in zip(sweeps, grids, strict=True):
            for role, weight in self._weights(sweep).items():
                totals[role] = totals.get(role, origin[role]) + weight * grid
        return {self.name(role): (self._units[role], values) for role, values in totals.items()}

    def _role(self, name: str) -> str:
        """Return the role of a control that a request may have called by the lab's name."""
        return name if name in self._units else next(role for role in self._units if self.name(role) == name)

    def _weights(self, sweep: Sweep) -> dict[str, float]:
        return {self._role(name): weight for name, weight in sweep.direction.items() if weight}

    def _origin(self, entry: Entry) -> dict[str, float]:
        """Return the controls where every sweep of a request is at zero."""
        origin = dict(zip(self._units, entry.positions[-1], strict=True))
        origin |= {self._role(name): value for name, value in entry.measurement.request.at.items()}
        return origin | {self._role(sweep.along): 0.0 for sweep in _sweeps(entry) if isinstance(sweep.along, str)}

    def _scan_and_rulers(self, entry: Entry) -> tuple[Scan, list[_Ruler]]:
        scan = entry.measurement.scan
        scan = replace(scan, name=self.name(scan.name))
        if not (sweeps := _sweeps(entry)):
            return scan, []
        origin = self._origin(entry)
        axes = []
        rulers = []
        for sweep in sweeps:
            weights = self._weights(sweep)
            leader = max(weights, key=lambda role: abs(weights[role]))
            others = [other for other in sweeps if other is not sweep]
            halfway = sum(self._weights(other).get(leader, 0.0) * (other.start + other.stop) / 2 for other in others)
            ruler = _Ruler() if isinstance(sweep.along, str) else _Ruler(origin[leader] + halfway, weights[leader])
            followers = ", ".join(self.name(role) for role in weights if role != leader)
            name = f"{self.name(leader)} (with {followers})" if followers else self.name(leader)
            axes.append(Axis(name, ruler(sweep.values), self._units[leader]))
            rulers.append(ruler)
        if len(axes) == 2 and axes[0].name == axes[1].name:
            axes[0] = replace(axes[0], name=f"{axes[0].name}, by row")
        return replace(scan, axes=tuple(axes)), rulers


def _sweeps(entry: Entry) -> tuple[Sweep, ...]:
    request = entry.measurement.request
    return (request.y, request.x) if isinstance(request, Map) else (request.x,) if isinstance(request, Line) else ()


def _moved(note: Note, rulers: list[_Ruler]) -> Note:
    """Return a note with its marks on the axes of the scan before it."""
    if not (isinstance(note, Found) and rulers):
        return note
    return Found(note.label, list(rulers[-1](note.x)), list(rulers[0](note.y)) if len(rulers) == 2 else note.y)
