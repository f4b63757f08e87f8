"""The stages of the fast qubit recipe: which procedure comes next, and what is tried when one fails."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from spingym.devices import Description, Move, NotTunable, Plan
from spingym.envs import Briefing
from spingym.procedures.qubit import blockade
from spingym.procedures.qubit.blockade import DetuningLine
from spingym.procedures.qubit.layout import plunger_room, scale, search_range
from spingym.procedures.qubit.resonance import search_spot, why_no_qubit
from spingym.procedures.transport.channel import find_channel, set_barriers
from spingym.procedures.transport.double_dot import RESISTANCE_SHARES, form_double_dot
from spingym.procedures.transport.grid import PairGrid, shell
from spingym.procedures.transport.layout import (
    PLUNGERS,
    at_plungers,
    barriers_within,
    limits_of,
    values_of,
    with_scales,
)
from spingym.procedures.transport.sighting import find_pair
from spingym.scans import Floats

from .._tree import Candidate
from ._hypersurface import build_hypersurface, detect_double_dot
from ._recipe import bias_directions

# A pair should stand between so many sigma above the noise of a reading, whatever `pair_current` says. A fainter one
# hides its blockade, and a brighter one only loses its spin sooner.
_PAIR_SIGMAS = (50.0, 130.0)
# In series and each at its share of the resistance, the barriers alone pass about this share of a pair's current.
_SERIES_SHARE = 0.33
# The scan that shows a pair's outline is this many windows wide.
_OUTLINE_WINDOWS = 1.15
# Pixels to a window that show at which end its base lies.
_OUTLINE_PIXELS = 14
# Pairs are screened in squares of these sides, each in both bias directions.
_SQUARES = (3, 4, 5, 6)
# Until the dip has been seen, each square is tried at two more of these fields (T), which lie a dip's width apart.
_DARK_FIELDS = (0.0, 0.03, -0.03, -0.06, 0.06)


@dataclass(frozen=True)
class _Retry:
    """One setting of the barriers and plungers to look for a qubit at.

    Attributes:
        brightness: a factor on the wanted current of a pair.
        windows: how far the plungers move, to reach other transitions.
        balance: whether each barrier is weighed on the pairs themselves.
        patience: a factor on the lock-in's time constant.
        short_lines: whether only the base's end of each pair is cut.
        published: whether the paper's first stage finds the barriers.
    """

    brightness: float = 1.0
    windows: tuple[float, float] = (0.0, 0.0)
    balance: bool = False
    patience: float = 1.0
    short_lines: bool = False
    published: bool = False


# Each is slower than the last, and relies on less of what the first took for granted.
_RETRIES = (
    _Retry(short_lines=True),
    _Retry(windows=(-9, 9), balance=True, patience=2),
    _Retry(brightness=0.5, windows=(9, -9), patience=3),
    _Retry(brightness=2.5, windows=(-9, -9), balance=True, patience=3),
    _Retry(windows=(9, 9), patience=6),
    _Retry(balance=True, patience=4, published=True),
)


@dataclass
class _PairLattice:
    """What the branches of one double dot learn together.

    Attributes:
        description: with the measured window.
        grid: where its pairs lie.
        lines: for each bias, the line through a pair, and how far the pair's centre is from that in the grid.
        dip: the field (T) of deepest blockade, once a pair has shown it.
    """

    description: Description
    grid: PairGrid
    lines: dict[float, tuple[DetuningLine, Floats]] = field(default_factory=dict)
    dip: float | None = None


def choose_barriers(briefing: Briefing, root: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Return settings that should give a double dot, from single-barrier currents."""
    description = briefing.description
    channel = yield from find_channel(description, root.controls, root.controls["bias"])
    noise = channel.ammeter.point_noise
    current = scale(description, "pair_current")
    current = float(np.clip(current, *np.multiply(_PAIR_SIGMAS, noise))) if noise else current
    zero = channel.ammeter.zero
    setting = yield from set_barriers(channel, _SERIES_SHARE * current / RESISTANCE_SHARES)
    settings = []
    for attempt in _RETRIES:
        voltages = setting.voltages + setting.opening.sum(axis=1) * np.log(attempt.brightness)
        plungers = values_of(PLUNGERS, root.controls) + np.multiply(attempt.windows, scale(description, "pair_window"))
        at = barriers_within(description, voltages) | at_plungers(
            np.clip(plungers, *0.8 * limits_of(PLUNGERS, description))
        )
        wanted = attempt.brightness * current
        settings.append(root.updated(at, attempt=attempt, opening=setting.opening, current=wanted, zero=zero))
    return settings


def map_lattice(briefing: Briefing, setting: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Bring a pair into sight, and return the cells around it in batches, the nearest first."""
    description = briefing.description
    found = setting.found
    if attempt := found.get("attempt"):
        if attempt.published:
            (box,) = yield from build_hypersurface(briefing, setting, rng)
            (setting,) = yield from detect_double_dot(briefing, box, rng)
        dot = yield from form_double_dot(
            description, setting.controls, found["opening"], found["current"], found["zero"], balance=attempt.balance
        )
        setting = setting.updated({**dot.controls, **at_plungers(dot.sighting.centre)})
        description = with_scales(description, pair_window=dot.window)
    yield Move(at=setting.controls)
    pair, window = yield from find_pair(description, setting.controls, _OUTLINE_WINDOWS, _OUTLINE_PIXELS)
    description = with_scales(description, pair_window=window)
    bias = setting.controls["bias"]
    at = {name: setting.controls[name] for name in ("bias", "field", "LB", "MB", "RB")}
    lattice = _PairLattice(description, PairGrid(description, at, pair, plunger_room(description)))
    lattice.lines[bias] = (DetuningLine.through(pair, window, short=bool(attempt and attempt.short_lines)), np.zeros(2))
    if briefing.from_stage == "readout" or found.get("present_pair"):
        return [setting.updated(lattice=lattice, cells=[(0, 0)], fields=_DARK_FIELDS)]
    return [
        setting.updated({"bias": direction}, lattice=lattice, cells=shell(side), fields=_DARK_FIELDS[: 2 * index + 1])
        for index, side in enumerate(_SQUARES)
        for direction in bias_directions(description, bias)
    ]


def screen_batch(briefing: Briefing, batch: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Return the pairs of a batch that lose current near zero field, the clearest first."""
    lattice: _PairLattice = batch.found["lattice"]
    description = lattice.description
    centres = []
    for cell in batch.found["cells"]:
        if (centre := (yield from lattice.grid.locate(cell))) is not None:
            centres.append(centre)
    bias = batch.controls["bias"]
    if bias not in lattice.lines:
        # The opposite bias turns the triangles over on their base line.
        first, _ = next(iter(lattice.lines.values()))
        mirrored = first.pair.centre + first.direction * first.offsets[0]
        yield Move(at=batch.controls)
        pair, window = yield from find_pair(description, at_plungers(mirrored), _OUTLINE_WINDOWS, _OUTLINE_PIXELS)
        lattice.lines[bias] = (
            DetuningLine.through(pair, window, short=not first.to_tips),
            pair.centre - first.pair.centre,
        )
    line, shift = lattice.lines[bias]
    fields = batch.found["fields"] if lattice.dip is None else (lattice.dip,)
    centres = [centre + shift for centre in centres]
    if not (pairs := (yield from blockade.screen_pairs(description, batch.controls, line, centres, fields))):
        tried = ", ".join(f"{1e3 * each:.0f}" for each in fields)
        raise NotTunable(
            f"None of these {len(centres)} pairs has a base line whose current differs between "
            f"{1e3 * batch.controls['field']:.0f} mT and {tried} mT. The spins may relax too fast for Pauli blockade, "
            "or need a larger field. Try a larger scale `field`, or other plunger voltages."
        )
    return [batch.updated(line=line, suppression=pair) for pair in pairs]


def check_gap(briefing: Briefing, pair: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Test that a field of either sign lifts the blockade, and return the readout spot."""
    lattice: _PairLattice = pair.found["lattice"]
    found = pair.found
    spot = yield from blockade.check_dip(lattice.description, pair.controls, found["line"], found["suppression"])
    lattice.dip = spot.dip
    return [pair.updated(spot.controls, spot=spot, pulse=spot.pulse, dip=spot.dip)]


def follow_spot(briefing: Briefing, spot: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Switch the pulse on, and return where it has put the readout spot."""
    return [spot.updated((yield from blockade.follow_spot(spot.found["lattice"].description, spot.found["spot"])))]


def drive_spin(briefing: Briefing, spot: Candidate, seconds: float) -> Plan[list[Candidate]]:
    """Return the qubit at a readout spot."""
    description = briefing.description
    seconds *= spot.found.get("attempt", _Retry()).patience
    qubit, lines = yield from search_spot(description, spot.controls, seconds, dip=spot.found.get("dip", 0.0))
    if qubit is None:
        low, high = search_range(description, "g")
        raise NotTunable(
            f"A blockaded pair shows no resonance that repeats and oscillates, for g from {low:.2g} to {high:.2g} "
            f"and a time constant of {seconds:g} s. {why_no_qubit(lines)}"
        )
    return [spot.updated(qubit.controls, rabi_frequency=qubit.rabi_frequency)]
