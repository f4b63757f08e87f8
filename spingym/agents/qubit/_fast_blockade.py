"""Find Pauli blockade from one small map: the lattice predicts the other pairs, and one line tests each."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from spingym.analysis.transport.frame import central_pair, every_pair
from spingym.analysis.transport.picture import Picture, picture_of
from spingym.devices import Description, Found, Line, NotTunable, Plan, Sweep
from spingym.envs import Briefing
from spingym.procedures.qubit.layout import around, diagram, plunger_room, scale
from spingym.procedures.transport.layout import BARRIERS, PLUNGERS, at_barriers, at_plungers, limits_of, values_of
from spingym.scans import Floats

from .._tree import Candidate
from ._recipe import leaking_field

# The map is this many windows wide, which holds at least two pairs each way, with this many pixels a window.
_MAP_WINDOWS = 3.7
_MAP_PIXELS = 8
# Pairs should carry between these shares of a good pair's current. Brighter ones lose their spin too soon.
_DIMMEST = 0.25
_BRIGHTEST = 2.5
_MOST_MAPS = 4
# With no pairs in sight, all barriers move by so many e-folds.
_BLIND_MOVE = 1.5
# The lattice is trusted this many cells each way. So many pairs share one trip of the magnet.
_CELLS = 3
_BATCH = 13
# A line crosses the pair and this share of a window more at each end, in steps of this share.
_MARGIN = 0.08
_LINE_STEP = 1 / 56
# The blockade must take this share of the current over so many points in a row, by this many sigma.
_LEAST_SHARE = 0.45
_STRETCH = 3
_LEAST_SIGMAS = 5.0
# The spot lies this share of the way from the base line to the end of the blockade.
_INTO_GAP = 0.4


@dataclass(frozen=True, eq=False)
class Cut:
    """A line along the detuning axis: its direction, its offsets (V), and the zero, sign and noise of the current."""

    direction: Floats
    offsets: Floats
    zero: float
    sign: int
    noise: float

    def measure(self, at: Mapping[str, float]) -> Plan[Floats]:
        """Return the size of the current along the line through the plungers of `at`."""
        sweep = Sweep(at_plungers(self.direction), self.offsets[0], self.offsets[-1], len(self.offsets))
        scan = yield Line(sweep, at=at)
        return self.sign * (scan.values - self.zero)


def predict_pairs(briefing: Briefing, setting: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Map a few pairs, correct their brightness, and return the lattice's sites in batches, the nearest first."""
    description = briefing.description
    at = dict(setting.controls)
    window = scale(description, "pair_window")
    good = scale(description, "pair_current")
    low, high = plunger_room(description)
    half = np.minimum(_MAP_WINDOWS * window, high - low) / 2
    centre = np.clip(values_of(PLUNGERS, at), low + half, high - half)
    for maps_left in reversed(range(_MOST_MAPS if "opening" in setting.found else 1)):
        scan = yield diagram(description, at, around(centre, _MAP_WINDOWS * window), window / _MAP_PIXELS)
        if isinstance(picture := picture_of(scan), str):
            raise NotTunable(f"There are no bias triangles: {picture}.")
        frames, lattice = every_pair(picture)
        brightness = (np.median([frame.current for frame in frames]) if frames else picture.values.std()) / good
        if lattice is not None and (_DIMMEST <= brightness <= _BRIGHTEST or not maps_left):
            break
        if not maps_left:
            raise NotTunable("The map shows no lattice of bias triangles.")
        e_folds = float(np.clip(-math.log(brightness), -2 * _BLIND_MOVE, 2 * _BLIND_MOVE))
        if lattice is None:
            e_folds = math.copysign(max(abs(e_folds), _BLIND_MOVE / 2), e_folds)
        voltages = values_of(BARRIERS, at) + e_folds * setting.found["opening"]
        at |= at_barriers(np.clip(voltages, *limits_of(BARRIERS, description)))
    assert lattice is not None and isinstance(picture, Picture)
    centres = picture.position(np.array([frame.centre for frame in frames]))
    origin, cut = _cut_of(picture, centres[np.argmin(np.linalg.norm(centres - centre, axis=1))], lattice, window)
    steps = np.array(
        sorted(itertools.product(range(-_CELLS, _CELLS + 1), repeat=2), key=lambda step: math.hypot(*step))
    )
    sites = origin + steps @ lattice
    sites = sites[((sites >= low) & (sites <= high)).all(axis=1)]
    yield Found("predicted pair", *sites[(np.abs(sites - centre) <= half).all(axis=1)].T)
    batches = [sites[start : start + _BATCH] for start in range(0, len(sites), _BATCH)]
    return [setting.updated(at, sites=batch[np.lexsort(np.round(batch / window).T)], cut=cut) for batch in batches]


def _cut_of(picture: Picture, site: Floats, lattice: Floats, window: float) -> tuple[Floats, Cut]:
    """Fold the map onto one cell, and return the line along the detuning axis that meets most current."""
    detuning, along = ((vector / np.linalg.norm(vector)) for vector in (lattice[0] - lattice[1], lattice.sum(axis=0)))
    cells = (np.stack(np.meshgrid(picture.x, picture.y), axis=-1).reshape(-1, 2) - site) @ np.linalg.inv(lattice)
    across, lengthwise = ((cells - np.round(cells)) @ lattice @ np.linalg.inv([detuning, along])).T
    values = picture.values.ravel()
    grid = np.linspace(-window / 2, window / 2, 49)

    def profile(places: Floats, weights: Floats) -> Floats:
        near = np.exp(-(((places - grid[:, np.newaxis]) / (window / 24)) ** 2) / 2) * weights + 1e-12
        return near @ values / near.sum(axis=1)

    middle = grid[profile(lengthwise, np.abs(across) < window / 3).argmax()]
    current = profile(across, np.abs(lengthwise - middle) < window / 8)
    start, stop = grid[current > 0.15 * current.max()][[0, -1]] + _MARGIN * window * np.array([-1, 1])
    offsets = np.linspace(start, stop, round((stop - start) / (_LINE_STEP * window)) + 1)
    return site + middle * along, Cut(detuning, offsets, picture.background, picture.sign, picture.noise)


def take_present_pair(briefing: Briefing, start: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Return the pair that the plungers are on, as a batch of one."""
    description = briefing.description
    centre = values_of(PLUNGERS, start.controls)
    window = scale(description, "pair_window")
    scan = yield diagram(description, start.controls, around(centre, window), window / (2 * _MAP_PIXELS))
    if isinstance(found := central_pair(scan), str):
        raise NotTunable(f"There are no bias triangles around the start: {found}.")
    picture, frame = found
    site, cut = _cut_of(picture, picture.position(frame.centre), 2 * window * np.eye(2), window)
    return [start.updated(sites=site[np.newaxis], cut=cut)]


def screen_pairs(briefing: Briefing, batch: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Cut through each pair with and without a field, and return those that lose current at one end, clearest first."""
    cut = batch.found["cut"]
    places = [{**batch.controls, **at_plungers(site)} for site in batch.found["sites"]]
    leaking = []
    ranked = []
    for at in places:
        leaking.append((yield from cut.measure(at)))
    for at, bright in zip(reversed(places), reversed(leaking), strict=True):
        if bright.max() < _LEAST_SIGMAS * cut.noise:
            continue
        dark = yield from cut.measure({**at, "field": briefing.description.clip("field", 0.0)})
        if (lost := _lost(bright, dark, cut.noise)).any():
            yield Found("blockade", x=cut.offsets[np.flatnonzero(lost)[[0, -1]]])
            ranked.append((lost.sum() / bright[lost > 0].sum(), batch.updated(at, dark=dark)))
    if not ranked:
        raise NotTunable(f"None of these {len(places)} pairs shows Pauli blockade.")
    return [candidate for _, candidate in sorted(ranked, key=lambda entry: -entry[0])]


def _lost(bright: Floats, dark: Floats, noise: float) -> Floats:
    """Return the current that zero field takes from a stretch at one end of the pair, and zero elsewhere."""
    lost, flowing = (ndimage.uniform_filter1d(values, _STRETCH) for values in (bright - dark, bright))
    clear = (lost > _LEAST_SHARE * flowing) & (lost > _LEAST_SIGMAS * noise * math.sqrt(2 / _STRETCH))
    # A pair that only moved, as by a charge switch, gains elsewhere what it loses here.
    if not clear.any() or np.minimum(lost, 0).sum() < -0.6 * lost[clear].sum() - _LEAST_SIGMAS * noise:
        return np.zeros(len(bright))
    stretches = ndimage.label(clear)[0]
    return np.where(stretches == stretches[np.argmax(lost * clear)], lost, 0.0)


def check_gap(briefing: Briefing, pair: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Test that the opposite field lifts the blockade too, and return the readout spot with its pulse."""
    description = briefing.description
    cut = pair.found["cut"]
    dark = pair.found["dark"]
    field = -leaking_field(description)
    bright = yield from cut.measure({**pair.controls, "field": field if _allowed(description, field) else -field})
    if not (lost := _lost(bright, dark, cut.noise)).any():
        raise NotTunable("The current does not come back in the opposite field, so its loss is no Pauli blockade.")
    # The base line loses most current. The gap behind it, towards the rest of the pair, tolerates more drift.
    base = np.average(cut.offsets, weights=lost**2)
    to_tips = np.average(cut.offsets, weights=np.maximum(dark, 0) ** 2 + 1e-40) - base
    offset = base + _INTO_GAP * (cut.offsets[lost > 0][-1 if to_tips > 0 else 0] - base)
    yield Found("readout spot", x=[offset])
    spot = at_plungers(values_of(PLUNGERS, pair.controls) + offset * cut.direction)
    return [pair.updated(spot, pulse=math.copysign(scale(description, "pulse"), -to_tips * cut.direction[1]))]


def _allowed(description: Description, field: float) -> bool:
    return description.clip("field", field) == field
