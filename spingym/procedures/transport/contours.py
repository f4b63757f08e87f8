"""The efficient measurement of Schuff et al. (2024): measure only the bias triangles of a map, by their contours."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import ndimage, stats

from spingym.devices import Line, Map, Move, Plan, Point
from spingym.errors import InputError
from spingym.scans import Axis, Floats, Scan

# Each sparse scan takes this many rows.
_ROWS = 4
# Current flows from this many sigma on, as the median absolute deviation gives them.
_THRESHOLD_SIGMAS = 5.0
# It must also have this share of the largest, or cotunnelling would join the pairs.
_THRESHOLD_SHARE = 0.03
# The eight neighbours (row, column), clockwise.
_AROUND = ((0, -1), (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1))
_DIRECTION = {step: index for index, step in enumerate(_AROUND)}
# Three pairs give a lattice, and a fourth tests it.
_FEWEST_FOR_LATTICE = 4

Pixel = tuple[int, int]


def follow_contours(request: Map) -> Plan[Scan]:
    """Answer a map of two controls in about a third of its time. Pixels that are left out read as blockade.

    Two sparse scans give the threshold and meet some pairs. Each is traced by Moore's neighbours and filled, and their
    lattice shows where the others are.

    Args:
        request: the map that would otherwise be measured in full.

    Returns:
        A scan of the same shape.

    Examples:
        >>> from spingym.devices import Sweep, run_plan
        >>> from spingym.devices.simulators.transport import TransportSimulator
        >>> device = TransportSimulator(0)
        >>> device.place(device.truth.model.with_rates(device.description.vector({"bias": 5e-3}), [2e9, 5e8, 2e9]))
        >>> scan = run_plan(follow_contours(Map(Sweep("LP", 0, 0.1, 40), Sweep("RP", 0, 0.1, 40))), device)
        >>> scan.values.shape, device.clock.now() < 0.7 * 40 * 40 * 0.261
        ((40, 40), True)
    """
    if not (isinstance(request.x.along, str) and isinstance(request.y.along, str)):
        raise InputError("Contours are followed along two named controls, and not along a direction.")
    canvas = _Canvas(request, request.x.along, request.y.along)
    yield Move(at={**request.at, request.x.along: request.x.start, request.y.along: request.y.start})
    rows = np.unique(np.linspace(0, request.y.points, 4 * _ROWS + 1)[1::2].astype(int)).tolist()
    for turn, row in enumerate(rows[::2]):
        scan = yield from canvas.row(row, backwards=turn % 2 == 1)
    canvas.calibrate()
    for turn, row in enumerate(rows):
        if turn % 2:
            yield from canvas.row(row, backwards=turn % 4 == 3)
        yield from canvas.explore((row, column) for column in range(request.x.points))
    # Each round of the lattice adds pairs, which steady the next one's predictions further out.
    for _ in range(3):
        for site in _missing_sites(canvas):
            yield from canvas.explore([site], until_hit=[(site[0] + i, site[1] + j) for i, j in _AROUND[::2]])
    axes = tuple(Axis(name, sweep.values, scan.x.unit) for name, sweep in zip(canvas.names, canvas.sweeps, strict=True))
    return Scan(np.where(np.isnan(canvas.values), canvas.zero, canvas.values), axes, scan.name, scan.unit)


class _Canvas:
    """The pixels of a map, each measured at most once."""

    def __init__(self, request: Map, x: str, y: str) -> None:
        self._request = request
        self.names = (y, x)
        self.sweeps = (request.y, request.x)
        self._ys = [float(y) for y in request.y.values]
        self._xs = [float(x) for x in request.x.values]
        self.values = np.full((request.y.points, request.x.points), np.nan)
        self.traced = np.zeros(self.values.shape, bool)
        self.zero = self._threshold = 0.0

    def row(self, row: int, backwards: bool) -> Plan[Scan]:
        request = self._request
        order = -1 if backwards else 1
        sweep = replace(request.x, start=self._xs[::order][0], stop=self._xs[::order][-1])
        scan = yield Line(
            sweep, at={self.names[0]: self._ys[row]}, signal=request.signal, integration=request.integration
        )
        self.values[row] = scan.values[::order]
        return scan

    def calibrate(self) -> None:
        seen = self.values[np.isfinite(self.values)]
        self.zero = float(np.median(seen))
        noise = stats.median_abs_deviation(seen, scale="normal")
        self._threshold = max(_THRESHOLD_SIGMAS * noise, _THRESHOLD_SHARE * np.abs(seen - self.zero).max())

    def flows(self, pixel: Pixel) -> Plan[bool]:
        row, column = pixel
        if not (0 <= row < len(self._ys) and 0 <= column < len(self._xs)):
            return False
        if (value := self.values[pixel]) != value:
            at = {self.names[0]: self._ys[row], self.names[1]: self._xs[column]}
            scan = yield Point(at=at, signal=self._request.signal, integration=self._request.integration)
            value = self.values[pixel] = scan.values
        return abs(value - self.zero) > self._threshold

    def explore(self, pixels: Iterable[Pixel], until_hit: Iterable[Pixel] = ()) -> Plan[None]:
        """Trace and fill whatever these pixels meet. If they meet nothing, try the others until one does."""
        for pixel in pixels:
            if (yield from self.flows(pixel)):
                until_hit = ()
                if not self.traced[pixel]:
                    yield from self._trace(pixel)
        for pixel in until_hit:
            if (yield from self.flows(pixel)):
                yield from self.explore([pixel])
                return

    def _trace(self, start: Pixel) -> Plan[None]:
        while (yield from self.flows((start[0], start[1] - 1))):
            start = (start[0], start[1] - 1)
        pixel = start
        behind = 0
        visited = set()
        while (pixel, behind) not in visited:
            visited.add((pixel, behind))
            for turn in range(behind + 1, behind + 8):
                step = _AROUND[turn % 8]
                before = _AROUND[(turn - 1) % 8]
                if (yield from self.flows(ahead := (pixel[0] + step[0], pixel[1] + step[1]))):
                    pixel = ahead
                    behind = _DIRECTION[before[0] - step[0], before[1] - step[1]]
                    break
        contour = np.array([pixel for pixel, _ in visited])
        corner = contour.min(axis=0)
        inside = np.zeros(np.ptp(contour, axis=0) + 1, bool)
        inside[tuple((contour - corner).T)] = True
        for row, column in (np.argwhere(ndimage.binary_fill_holes(inside)) + corner).tolist():
            yield from self.flows((row, column))
            self.traced[row, column] = True


def _missing_sites(canvas: _Canvas) -> list[Pixel]:
    """Fit a lattice to the barycentres of what is traced, and return its sites that are not, row by row."""
    labels, count = ndimage.label(canvas.traced, np.ones((3, 3)))
    areas = np.bincount(labels.ravel())[1:]
    if count < _FEWEST_FOR_LATTICE:
        return []
    whole = np.flatnonzero(areas >= 0.4 * np.quantile(areas, 0.75)) + 1
    centres = np.array(ndimage.center_of_mass(canvas.traced, labels, whole))
    if (lattice := _fit_lattice(centres, float(np.sqrt(np.quantile(areas, 0.75))))) is None:
        return []
    shape = np.array(canvas.traced.shape)
    corners = (np.array(list(itertools.product(*((0, n) for n in shape)))) - lattice[2]) @ np.linalg.inv(lattice[:2])
    ranges = (range(int(low) - 1, int(high) + 2) for low, high in zip(corners.min(0), corners.max(0), strict=True))
    sites = np.round(np.array(list(itertools.product(*ranges))) @ lattice[:2] + lattice[2]).astype(int)
    sites = np.clip(sites[((sites >= -1) & (sites <= shape)).all(axis=1)], 0, shape - 1)
    return [(row, column) for row, column in sites.tolist() if not canvas.traced[row, column]]


def _fit_lattice(centres: Floats, size: float) -> Floats | None:
    """Return two lattice vectors and an origin: of the shortest steps between centres, the two that fit all best."""
    steps = (centres[:, np.newaxis] - centres).reshape(-1, 2)
    steps = steps[(np.linalg.norm(steps, axis=1) > 1.5 * size) & (steps @ (1, 0.618) > 0)]
    kinds: list[Floats] = []
    for step in steps[np.argsort(np.linalg.norm(steps, axis=1))]:
        if len(kinds) < 5 and all(min(np.abs(step - kind).max(), np.abs(step + kind).max()) > size for kind in kinds):
            kinds.append(steps[np.abs(steps - step).max(axis=1) < size / 2].mean(axis=0))
    origin = centres[np.argmin(np.linalg.norm(centres - centres.mean(axis=0), axis=1))]
    best = None
    least = np.inf
    for vectors in map(np.array, itertools.combinations(kinds, 2)):
        if abs(np.linalg.det(vectors)) < 2 * size**2:
            continue
        cells = np.column_stack((np.round((centres - origin) @ np.linalg.inv(vectors)), np.ones(len(centres))))
        lattice, _, rank, _ = np.linalg.lstsq(cells, centres)
        distance = np.linalg.norm(cells @ lattice - centres, axis=1).mean()
        if rank == 3 and distance < 0.9 * least and abs(np.linalg.det(lattice[:2])) >= 2 * size**2:
            best = lattice
            least = distance
    return best
