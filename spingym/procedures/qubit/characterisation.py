"""Follow a qubit across barrier voltages, and map its g-factor and Rabi frequency, as in Schuff et al. (2024)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spingym.devices import Description, Move, NotTunable, Plan, Stage
from spingym.devices.constants import LARMOR
from spingym.scans import Floats, Scan

from ..transport.layout import BARRIERS, PLUNGERS, at_barriers, at_plungers, values_of
from .layout import Controls, around, crop, diagram, scale
from .rabi import Qubit, centre_field, settle
from .segment import shift_between

# A pair is followed in maps of this many pixels a window.
_PIXELS = 28
# Each reaches this share of a window further to either side than the last, since the pair moves.
_MARGIN = 0.25
# The barriers move by at most this share of a window between two maps, so that the pair stays in sight.
_LONGEST_MOVE = 0.25
# Where the resonance does not show, the spot is moved by so many pixels of RP, or its line made so much wider.
_ATTEMPTS = ((0, 1), (-1, 1), (1, 1), (0, 2))


@dataclass(frozen=True, eq=False)
class QubitMap:
    """A qubit at each barrier setting where it was found.

    Attributes:
        controls: all controls, with the field on resonance and a pi pulse.
        g_factors: from the resonance, with no correction for the magnet's remanence.
        rabi_frequencies: in Hz.
    """

    controls: tuple[Mapping[str, float], ...]
    g_factors: Floats
    rabi_frequencies: Floats

    def interpolate(self, settings: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats]:
        """Return the g-factor and the Rabi frequency at other barrier settings, from Gaussian processes."""
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import Matern

        known, wanted = (np.array([values_of(BARRIERS, at) for at in each]) for each in (self.controls, settings))
        middle = known.mean(axis=0)
        reach = float(np.ptp(known, axis=0).max()) or 1.0
        # Both change smoothly across the settings, and each is measured to a few percent of its spread.
        process = GaussianProcessRegressor(Matern(2.0, nu=2.5), alpha=1e-4, optimizer=None, normalize_y=True)
        process.fit((known - middle) / reach, np.column_stack((self.g_factors, self.rabi_frequencies)))
        means = process.predict((wanted - middle) / reach).T
        return means[0], means[1]


@dataclass(frozen=True, eq=False)
class _Visit:
    qubit: Qubit
    scan: Scan


def map_qubit(
    description: Description, claim: Controls, settings: Sequence[Mapping[str, float]], seconds: float = 1.0
) -> Plan[QubitMap]:
    """Follow the qubit of a claim to other barrier voltages, and end back on the claim.

    Each setting is reached from the nearest one where the qubit was found.

    Args:
        description: the device's.
        claim: all controls, on a qubit's resonance.
        settings: barrier voltages (V) by name. Barriers that a setting leaves out are as in the claim.
        seconds: the lock-in's time constant.

    Returns:
        The qubit at the claim, and at each setting where it was found.

    Examples:
        >>> import numpy as np
        >>> from spingym.devices import run_plan
        >>> from spingym.envs.qubit import Resonance
        >>> device, _ = Resonance().scene(np.random.default_rng(1001), "easy")
        >>> at = device.description.named(device.position())
        >>> from spingym.procedures.qubit import find_qubit
        >>> claim = run_plan(find_qubit(device.description, at), device).controls
        >>> found = run_plan(map_qubit(device.description, claim, [{"MB": claim["MB"] + 0.005}]), device)
        >>> len(found.g_factors), round(float(found.g_factors[1] / found.g_factors[0]), 1)
        (2, 1.0)
    """
    yield Stage("characterisation")
    window = scale(description, "pair_window")
    start = values_of(BARRIERS, claim)
    if (qubit := (yield from settle(description, claim, seconds))) is None:
        raise NotTunable("There are no Rabi oscillations at the claim, so there is no qubit to follow.")
    visits = [_Visit(qubit, (yield from _look(description, qubit.controls, window)))]
    targets = [values_of(BARRIERS, {**claim, **setting}) for setting in settings]
    found = [qubit]
    for target in sorted(targets, key=lambda target: np.linalg.norm(target - start)):
        visit: _Visit | None = min(visits, key=lambda visit: np.linalg.norm(_place(visit) - target))
        while visit and (left := float(np.abs(target - _place(visit)).sum())) > 1e-9:
            step = _place(visit) + (target - _place(visit)) * min(_LONGEST_MOVE * window / left, 1.0)
            if visit := (yield from _step(description, visit, step, seconds)):
                visits.append(visit)
        if visit and visit.qubit is not qubit:
            found.append(visit.qubit)
    yield Move(at=claim)
    g_factors = [each.controls["frequency"] / (LARMOR * abs(each.controls["field"])) for each in found]
    rabi = [each.rabi_frequency for each in found]
    return QubitMap(tuple(each.controls for each in found), np.array(g_factors), np.array(rabi))


def _place(visit: _Visit) -> Floats:
    return values_of(BARRIERS, visit.qubit.controls)


def _look(description: Description, at: Controls, side: float) -> Plan[Scan]:
    pixel = scale(description, "pair_window") / _PIXELS
    return (yield diagram(description, {**at, "burst": 0.0}, around(values_of(PLUNGERS, at), side), pixel))


def _step(description: Description, visit: _Visit, voltages: Floats, seconds: float) -> Plan[_Visit | None]:
    """Find the readout spot again by template matching, then the resonance, then the Rabi frequency."""
    window = scale(description, "pair_window")
    before = visit.qubit
    at = {**before.controls, **at_barriers(voltages)}
    wider = yield from _look(description, at, (1 + 2 * _MARGIN) * window)
    if np.less(wider.values.shape, visit.scan.values.shape).any():
        return None
    shift = shift_between(visit.scan, wider)
    centre = values_of(PLUNGERS, at) + shift
    for nudge, wider_line in _ATTEMPTS:
        at |= at_plungers(centre + np.array([0, nudge * window / _PIXELS]))
        field = yield from centre_field(description, at, wider_line * before.rabi_frequency, seconds)
        if field and (
            qubit := (yield from settle(description, {**at, "field": field}, seconds, before.rabi_frequency))
        ):
            return _Visit(qubit, crop(wider, around(values_of(PLUNGERS, at), window)))
    return None
