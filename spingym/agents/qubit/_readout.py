"""Stage 4 of Schuff et al. (2024): find the resonance by entropy, confirm it, and measure the qubit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from spingym.analysis.qubit import find_rabi
from spingym.devices import Description, Found, Line, Map, NotTunable, Plan, Sweep
from spingym.envs import Briefing, Reading
from spingym.envs.qubit import ReadoutSegment, ResonanceGoal
from spingym.procedures.qubit.layout import Controls
from spingym.procedures.qubit.lock_in import lock_in_line
from spingym.procedures.qubit.segment import follow_pulse
from spingym.scans import Floats, Scan

from .._inner_search import search
from .._tree import Candidate
from ..protocol import Agent

# The settings are those of the paper's supplement. So many sweeps go on to be confirmed.
_MOST_CANDIDATES = 3
# A sweep may have one peak for each spin.
_MOST_PEAKS = 2
# The confirming sweep spans this much field (T).
_CONFIRM_WINDOW = 0.1
# Its step (T).
_CONFIRM_STEP = 0.001
# Its peak must stand out by this share of its range.
_PROMINENCE = 0.9
# That peak must lie this near (T) to the first.
_MOST_OFFSET = 0.025
# The spectroscopy's first and last field (T), and its points.
_SPECTRUM_FIELDS = (0.0, 0.5, 101)
# The same for its frequencies (Hz).
_SPECTRUM_FREQUENCIES = (2e9, 3e9, 21)
# Its time constant (s).
_SPECTRUM_WAIT = 1.1
# The chevron spans this many widths of the peak.
_CHEVRON_WIDTHS = 2
# It has this many fields.
_CHEVRON_FIELDS = 40
# Its first and last burst (s), and its points.
_CHEVRON_BURSTS = (0.0, 45e-9, 46)
# The same for the last sweeps of the burst.
_RABI_BURSTS = (0.0, 60e-9, 121)
# So many of those are averaged.
_REPEATS = 5
# The time (s) at each point, which the two quadratures share.
_WAIT = 2.5
# The paper gives no prominence for the first filter. A peak counts from this share of the sweep's range.
_FIRST_PROMINENCE = 0.7


class _EntropyGoal(ResonanceGoal):
    """The paper takes all its sweeps before it looks at their peaks."""

    def probe(self, point: Controls) -> Plan[Reading]:
        return replace((yield from super().probe(point)), done=False)


def _peaks(values: Floats, prominence: float) -> tuple[np.ndarray, Floats]:
    """Return the places and widths, in points, of a sweep's peaks, the highest first."""
    smooth = ndimage.gaussian_filter1d(values, 1.0)
    places, found = signal.find_peaks(smooth, prominence=prominence * np.ptp(smooth), width=0)
    order = np.argsort(-smooth[places])
    return places[order], found["widths"][order]


def _projected(request: Callable[[float, str], Line | Map]) -> Plan[Scan]:
    """Read both quadratures, each for half of the paper's wait, and return their principal component."""
    return _principal((yield request(_WAIT / 2, "x")), (yield request(_WAIT / 2, "y")))


def _principal(first: Scan, second: Scan) -> Scan:
    both = np.stack((first.values, second.values), axis=-1)
    centred = both - np.median(both.reshape(-1, 2), axis=0)
    values = centred @ np.linalg.svd(centred.reshape(-1, 2), full_matrices=False)[2][0]
    values *= 1 if (values**3).sum() >= 0 else -1
    return replace(first, values=values - values.min(), name="lock-in")


def _sweep(description: Description, name: str, settings: tuple[float, float, int]) -> Sweep:
    return Sweep(name, description.clip(name, settings[0]), description.clip(name, settings[1]), settings[2])


def entropy_candidates(
    description: Description, start: Candidate, segment: ReadoutSegment, agent: Agent, rng: Generator
) -> Plan[list[Candidate]]:
    """Search a pulsed segment, and return the sweeps of lowest entropy that have one or two peaks."""
    goal = _EntropyGoal(description, segment)
    yield from search(goal, agent, rng)
    candidates = []
    for attempt in sorted(goal.attempts, key=lambda attempt: attempt.entropy):
        places, _ = _peaks(attempt.scan.values, _FIRST_PROMINENCE)
        if 1 <= len(places) <= _MOST_PEAKS:
            candidates.append(start.updated({**attempt.controls, "field": float(attempt.scan.x.values[places[0]])}))
    if not candidates:
        raise NotTunable(f"None of {len(goal.attempts)} field sweeps has one or two peaks.")
    return candidates[:_MOST_CANDIDATES]


def optimise_entropy(briefing: Briefing, pair: Candidate, agent: Agent, rng: Generator) -> Plan[list[Candidate]]:
    """Find the pair again with the pulse on, and search its readout segment."""
    description = briefing.description
    segment = yield from follow_pulse(description, pair.controls, pair.found["scan"], pair.found["segment"])
    return (yield from entropy_candidates(description, pair, segment, agent, rng))


def confirm_resonance(briefing: Briefing, peak: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Sweep the field again around a peak, and return it with its width if it is still there."""
    field = peak.controls["field"]
    ends = field + _CONFIRM_WINDOW * np.array([-0.5, 0.5])
    points = round(_CONFIRM_WINDOW / _CONFIRM_STEP) + 1
    scan = yield from _projected(
        lambda seconds, part: lock_in_line(briefing.description, peak.controls, "field", ends, points, seconds, part)
    )
    for place, width in zip(*_peaks(scan.values, _PROMINENCE), strict=True):
        if abs((found := float(scan.x.values[place])) - field) <= _MOST_OFFSET:
            yield Found("resonance", x=[found])
            return [peak.updated({"field": found}, width=float(width) * _CONFIRM_STEP)]
    raise NotTunable(f"The peak at {field:.3f} T did not come back.")


def take_spectroscopy(briefing: Briefing, peak: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Map field against frequency, for the record."""
    x = _sweep(briefing.description, "frequency", _SPECTRUM_FREQUENCIES)
    y = _sweep(briefing.description, "field", _SPECTRUM_FIELDS)
    if x.start < x.stop:
        yield Map(x, y, at=peak.controls, signal="lockin_r", integration=_SPECTRUM_WAIT)
    return [peak]


def take_chevron(briefing: Briefing, peak: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Map burst time against field, and return the field at which the oscillation is strongest."""
    description = briefing.description
    field = peak.controls["field"]
    reach = _CHEVRON_WIDTHS * peak.found["width"] / 2
    x = _sweep(description, "burst", _CHEVRON_BURSTS)
    y = _sweep(description, "field", (field - reach, field + reach, _CHEVRON_FIELDS))
    chevron = find_rabi(
        (
            yield from _projected(
                lambda seconds, part: Map(x, y, at=peak.controls, signal=f"lockin_{part}", integration=seconds)
            )
        )
    )
    if not chevron.found or chevron.resonance is None:
        raise NotTunable("The peak shows no Rabi chevron.")
    yield Found("resonance", y=[chevron.resonance])
    return [peak.updated({"field": chevron.resonance})]


def take_rabi(briefing: Briefing, resonance: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Average five sweeps of the burst time, and return the qubit with a pi pulse."""
    description = briefing.description
    at = resonance.controls
    bursts = _sweep(description, "burst", _RABI_BURSTS)
    scans = []
    for _ in range(_REPEATS):
        for part in "xy":
            scans.append((yield Line(bursts, at=at, signal=f"lockin_{part}", integration=_WAIT / 2)))
    means = [replace(scans[0], values=np.mean([scan.values for scan in scans[part::2]], axis=0)) for part in (0, 1)]
    rabi = find_rabi(_principal(*means))
    if not (rabi.found and rabi.frequency):
        raise NotTunable("The resonance shows no Rabi oscillations.")
    yield Found(f"Rabi frequency {rabi.frequency / 1e6:.3g} MHz", x=[0.5 / rabi.frequency])
    return [
        resonance.updated({"burst": description.clip("burst", 0.5 / rabi.frequency)}, rabi_frequency=rabi.frequency)
    ]
