"""Map the plunger against the donor gate, to find the Coulomb peaks' slope and the donors that break them."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.feature import peak_local_max

from spingym.analysis.donor import Transitions, find_transitions, locate_transitions
from spingym.analysis.line import spread
from spingym.devices import Description, Found, Line, NotTunable, Plan, Sweep
from spingym.scans import Floats, Scan

from .conditions import EXPLORATION_STEP
from .layout import DIAGRAM_REACH, OTHER_DONOR_GATES, Site, diagram, diagram_reach, sweeps_fast

# The survey's maps, in order, as (reach, pixel) in volts. A wider one holds more unbroken peaks, a finer one shows
# narrower peaks, and the last those of a small island.
_SURVEY_MAPS = ((0.045, 0.003), (0.09, 0.003), (0.024, 0.001), (0.15, 0.004))
# Without fast lines, each has at most this many points a side.
_MOST_DC_POINTS = 30
# A transition is looked for again this far (V) from where a diagram had it: a quarter of the diagram's reach.
_NEARBY = 0.036
# That map has pixels of this size (V).
_NEARBY_PIXEL = 0.002
# The fast lines are checked by moving a sweep's centre this far (V). A tenth too much gain then shifts a peak by 3 mV.
_RECENTRING = 0.03
# The gains that are tried. Beyond them, a peak could be mistaken for its neighbour.
_GAINS = np.geomspace(0.6, 1.7, 105)
# Two sweeps show the same peaks if their correlation is above this.
_ALIKE = 0.8
# A gain other than 1 must raise that correlation by this much.
_CLEARLY_BETTER = 0.03
# Breaks of two diagrams that lie within this many pixels are the same.
_SAME_BREAK = 1.5
# A donor's line runs at least this far (rad) from the peaks' direction.
_LEAST_ANGLE = 0.2
# A step on a peak's flank is sought between the means of this many pixels on either side.
_FLANK_PIXELS = 3
# It counts from this share of the peaks' height. A smaller one is seldom four times the noise of a trace.
_LEAST_FLANK_STEP = 0.25
# Pixels within this many robust standard deviations of the median lie between the peaks.
_VALLEY = 2.0
# A wave that explains this share of those pixels' variance is pick-up.
_HUM_SHARE = 0.3


def _take_diagram(description: Description, centre: Site, pixel: float, reach: float) -> Plan[Scan]:
    """Map DFL and PL. Fast pixels are too short to average hum away, so its stripes are fitted and taken off."""
    request = diagram(description, centre, pixel, reach)
    scan = yield request
    if not request.fast:
        return scan
    # In the order in which the pixels were taken, hum is one sine wave.
    readings = scan.values.ravel() - np.median(scan.values)
    valleys = np.abs(readings) < _VALLEY * spread(readings)
    between = np.where(valleys, readings - readings[valleys].sum() / max(valleys.sum(), 1), 0.0)
    # Padding with zeros finds the frequency so finely that the phase holds over the whole map.
    length = 2 ** (4 + len(between).bit_length())
    spectrum = np.fft.rfft(between, length) / max(valleys.sum(), 1)
    strongest = int(np.argmax(np.abs(spectrum)))
    hum = 2 * (spectrum[strongest] * np.exp(2j * np.pi * strongest / length * np.arange(len(between)))).real
    if not np.sum(hum[valleys] ** 2) > _HUM_SHARE * np.sum(between**2):
        return scan
    return replace(scan, values=scan.values - hum.reshape(scan.values.shape))


def measure_peak_slope(description: Description, centre: Site) -> Plan[float]:
    """Map DFL and PL around a point, wider and then finer until Coulomb peaks show, and return their slope.

    Args:
        description: the device's.
        centre: every control (V), with the SET in Coulomb blockade.

    Returns:
        dPL/dDFL along the peaks.

    Raises:
        NotTunable: if no map shows parallel peaks.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.donor import DonorSimulator
        >>> chip = DonorSimulator(0)
        >>> blockaded = chip.description.named(chip.model.reference)
        >>> -1 < run_plan(measure_peak_slope(chip.description, blockaded), chip) < 0
        True
    """
    for reach, fine_pixel in _SURVEY_MAPS:
        # DC points are slow, so such a map has no more of them than the first.
        pixel = fine_pixel if description.can_sweep_fast("DFL", "PL") else max(fine_pixel, 2 * reach / _MOST_DC_POINTS)
        scan = yield from _take_diagram(description, centre, pixel, reach)
        found = find_transitions(scan)
        if found.slope is not None:
            yield Found("transition", *found.coordinates)
            return found.slope
    widest = max(reach for reach, _ in _SURVEY_MAPS)
    raise NotTunable(
        f"There is no Coulomb peak to follow in maps of DFL and PL up to ±{widest * 1e3:g} mV around the start: the "
        f"last varied by {np.ptp(scan.values):.2g} {scan.unit}, but not in parallel lines. Check that the bias is on, "
        "or run DonorTuneUp first and start from its run folder."
    )


def measure_fast_gains(description: Description, centre: Site) -> Plan[dict[str, float]]:
    """Return what reaches DFL and PL of each volt on their fast lines, as far as the Coulomb peaks show it.

    A peak stays where it is when the DC source moves a sweep's centre, unless the fast line is miscalibrated.
    """
    gains = {}
    for gate in ("DFL", "PL"):
        reach = diagram_reach(description, gate)
        ends = [centre[gate] - reach, centre[gate] + reach + _RECENTRING]
        if not sweeps_fast(description, 2 * _RECENTRING) or any(description.clip(gate, end) != end for end in ends):
            continue
        profiles = []
        for middle in (centre[gate], centre[gate] + _RECENTRING):
            sweep = Sweep({gate: 1.0}, -reach, reach, round(2 * reach / _NEARBY_PIXEL) + 1)
            profiles.append((yield Line(sweep, fast=True, at={**centre, gate: middle})).values)
        # With the gain g, the second sweep shows at the offset x what the first shows at x + recentring / g.
        offsets = sweep.values[sweep.values < reach - _RECENTRING / _GAINS[0]]
        second = profiles[1][: len(offsets)]
        firsts = np.interp(offsets + _RECENTRING / _GAINS[:, np.newaxis], sweep.values, profiles[0])
        if second.std() > 0 and firsts.std(axis=1).all():
            likeness = np.corrcoef(second, firsts)[0, 1:]
            if likeness.max() > max(_ALIKE, np.interp(1.0, _GAINS, likeness) + _CLEARLY_BETTER):
                gains[gate] = float(_GAINS[np.argmax(likeness)])
    return gains


def locate_donors(
    description: Description, centre: Site, pixel: float = 0.004, gains: Site | None = None
) -> Plan[Transitions]:
    """Take a stability diagram of ±150 mV, and find where donors break its Coulomb peaks.

    It uses the fast lines where the rack has them, and the DC sources otherwise. Where our locator finds peaks but no
    break, the published one is asked too.

    Args:
        description: the device's.
        centre: every control (V), with the SET in Coulomb blockade.
        pixel: (V). The peaks should be about two pixels wide, or more.
        gains: what reaches DFL and PL of each volt on their fast lines, if that is not 1.

    Returns:
        The breaks as (DFL, PL) in volts, clearest first, and the peaks' slope. That is None if there are no peaks.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.donor import DonorSimulator
        >>> chip = DonorSimulator(0)
        >>> blockaded = chip.description.named(chip.model.reference)
        >>> len(run_plan(locate_donors(chip.description, blockaded), chip).transitions) > 3
        True
    """
    scan = yield from _take_diagram(description, centre, pixel, DIAGRAM_REACH)
    found = find_transitions(scan)
    if found.slope is not None and not found.transitions:
        # The published locator needs bright peaks. They are narrow, so they pull the mean their way.
        bright = replace(scan, values=scan.values * np.sign(scan.values.mean() - np.median(scan.values)))
        found = replace(found, transitions=locate_transitions(bright).transitions)
    yield Found("transition", *found.coordinates)
    return _at_dc(description, scan, found, gains)


def locate_weak_donors(description: Description, centre: Site, pixel: float, gains: Site) -> Plan[Transitions]:
    """Like `locate_donors`, for donors that move a peak by less than its width, and so only step its flanks."""
    scan = yield from _take_diagram(description, centre, pixel, DIAGRAM_REACH)
    found = find_transitions(scan)
    if found.slope is not None:
        found = replace(found, transitions=_flank_steps(scan.ascending(), found.slope))
    yield Found("transition", *found.coordinates)
    return _at_dc(description, scan, found, gains)


def _flank_steps(scan: Scan, slope: float) -> tuple[tuple[float, float], ...]:
    """Return where the current differs most between the pixels before and after, along the peaks. Largest first."""
    pixels = np.array([np.diff(scan.y.values).mean(), np.diff(scan.x.values).mean()])
    along = np.array([slope, 1.0]) / pixels
    along /= np.abs(along).max()
    steps = np.zeros(scan.values.shape)
    for distance in range(1, _FLANK_PIXELS + 1):
        for side in (-1, 1):
            steps += side * ndimage.shift(scan.values, side * distance * along, cval=np.nan) / _FLANK_PIXELS
    steps = np.nan_to_num(np.abs(steps))
    height = np.ptp(np.quantile(scan.values, [0.01, 0.99]))
    rows, columns = peak_local_max(steps, _FLANK_PIXELS, threshold_abs=_LEAST_FLANK_STEP * height).T
    return tuple(zip(scan.x.values[columns].tolist(), scan.y.values[rows].tolist(), strict=True))


def _at_dc(description: Description, scan: Scan, found: Transitions, gains: Site | None) -> Transitions:
    """Return what a fast diagram showed in the volts of the DC sources, given the gains of the fast lines."""
    middle = np.array([axis.values.mean() for axis in (scan.x, scan.y)])
    factors = np.array([(gains or {}).get(gate, 1.0) for gate in ("DFL", "PL")])
    points = middle + factors * (np.reshape(found.transitions, (-1, 2)) - middle)
    slope = found.slope and float(found.slope * factors[1] / factors[0])
    return Transitions(tuple((description.clip("DFL", x), description.clip("PL", y)) for x, y in points), slope)


def repeated_breaks(points: Floats, second: Transitions, pixel: float) -> NDArray[np.bool_]:
    """Say which breaks show in a second diagram too. The streaks of a slow donor or a trap do not."""
    again = np.array(second.transitions).reshape(-1, 2)
    return np.any(np.linalg.norm(points[:, np.newaxis] - again, axis=2) < _SAME_BREAK * pixel, axis=1)


def find_again(description: Description, site: Site) -> Plan[Site | None]:
    """Return the break nearest to a site, from a small map that is centred on it, or None if there is none.

    A diagram's far corners are off where the fast lines are miscalibrated, and a charge may have jumped since.
    """
    found = find_transitions((yield from _take_diagram(description, site, _NEARBY_PIXEL, _NEARBY)))
    yield Found("transition", *found.coordinates)
    if not found.transitions:
        return None
    x, y = min(found.transitions, key=lambda point: np.hypot(point[0] - site["DFL"], point[1] - site["PL"]))
    return {**site, "DFL": x, "PL": y}


def donor_gate_settings(description: Description, first: Site) -> Iterator[Site]:
    """Yield the donor gates' voltages for further diagrams, ever further out on either side of the first.

    DFL moves until a diagram meets its limit. The other three donor gates then share what is left, each taken to be
    about as strong.
    """
    front = description.control("DFL")
    reach = min(diagram_reach(description, "DFL"), (front.high - front.low) / 2)
    step = EXPLORATION_STEP * diagram_reach(description, "DFL") / DIAGRAM_REACH
    seen = [{gate: first[gate] for gate in ("DFL", *OTHER_DONOR_GATES)}]
    for distance in itertools.count(1):
        known = len(seen)
        for sign in (1, -1):
            wanted = first["DFL"] + sign * distance * step
            setting = {"DFL": min(max(wanted, front.low + reach), front.high - reach)}
            share = (wanted - setting["DFL"]) / len(OTHER_DONOR_GATES)
            setting |= {gate: description.clip(gate, first[gate] + share) for gate in OTHER_DONOR_GATES}
            if setting not in seen:
                seen.append(setting)
                yield setting
        if len(seen) == known:
            return


def on_same_line(points: Floats, index: int, peak_slope: float, tolerance: float) -> NDArray[np.bool_]:
    """Say which points lie on one donor's line with `points[index]`: the line across the peaks that holds most."""
    offsets = (points - points[index]) @ [1, 1j]
    directions = offsets[offsets != 0] / np.abs(offsets[offsets != 0])
    directions = directions[np.abs(np.sin(np.angle(directions) - np.arctan(peak_slope))) > np.sin(_LEAST_ANGLE)]
    near = np.abs((offsets / directions[:, np.newaxis]).imag) < tolerance
    counts = near.sum(axis=1)
    # Any two points make a line, so it takes a third to show a donor.
    return near[np.argmax(counts)] if counts.size and counts.max() >= 3 else offsets == 0
