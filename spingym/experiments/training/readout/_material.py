"""Read a lab's shots and noise, and make of them what the network is taught."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.analysis.readout import Calibration, calibrate
from spingym.analysis.readout.blip_rounds import shared_baseline
from spingym.analysis.readout.network import network_bin
from spingym.analysis.readout.rows import binned, filled, spread_over
from spingym.analysis.readout.window import Window, in_window, read_stage
from spingym.devices.simulators.readout.sensor_noise import coloured_noise
from spingym.errors import InputError
from spingym.learned.readout.network import SAMPLES
from spingym.scans import Axis, Floats, Scan, si_factor

# 160 MB as float64. More would not change the network.
_MOST_READINGS = 20_000_000
# Fewer read stages say too little about the noise.
_FEWEST_ROWS = 20
# At most so many rows of noise are drawn from a spectrum.
_SPECTRUM_ROWS = 10_000
_AMPLITUDE_DENSITY = re.compile(r"sqrt|√|rtHz|Hz\^?\(?-?(1/2|0\.5)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class LabShots:
    """Read stages with blips, what they say of the readout, and the unit of their times."""

    rows: Floats
    calibration: Calibration
    time_unit: str


def _measured(rows: NDArray[np.number], what: str) -> Floats:
    values, measured = filled(rows[spread_over(len(rows), max(_MOST_READINGS // rows.shape[1], _FEWEST_ROWS))])
    if np.count_nonzero(measured) < _FEWEST_ROWS:
        raise InputError(
            f"Training needs {what} of at least {_FEWEST_ROWS} read stages, but got {np.count_nonzero(measured)}. "
            "Measure more: thousands are best."
        )
    return values[measured]


def lab_shots(scan: Scan, window: Window | None) -> LabShots:
    """Cut the read stage out of measured shots, and calibrate on it."""
    rows, times = read_stage(scan, window)
    rows = _measured(rows, "shots")
    calibration = calibrate(rows, times[1] - times[0])
    if calibration is None:
        raise InputError("The shots hold no blips. Give the read stage as --window, or blip-free traces as --noise.")
    return LabShots(rows, calibration, scan.x.unit)


def _is_spectrum(scan: Scan) -> bool:
    return scan.ndim == 1 and (scan.x.unit.endswith("Hz") or scan.x.name.lower().startswith("freq"))


def _from_spectrum(scan: Scan, samples: int, shots: LabShots | None, rng: Generator) -> tuple[Floats, float]:
    """Return rows with this spectrum, and their sample time (s): that of the shots, or what the spectrum reaches."""
    if "dB" in scan.unit:
        raise InputError(f"The spectrum is in {scan.unit}. Convert it to the signal's unit squared, per Hz.")
    density = scan.values**2 if _AMPLITUDE_DENSITY.search(scan.unit) else scan.values
    frequencies = Axis("frequency", scan.x.values * si_factor(scan.x.unit or "Hz")[0])
    if not frequencies.values.max() > 0:
        raise InputError("A spectrum needs frequencies above zero.")
    sample_time = 0.5 / frequencies.values.max()
    if shots and shots.time_unit:
        sample_time = shots.calibration.sample_time * si_factor(shots.time_unit)[0]
    count = max(_FEWEST_ROWS, min(_SPECTRUM_ROWS, _MOST_READINGS // samples))
    return coloured_noise(rng, Scan(density, (frequencies,)), count, samples, sample_time), sample_time


def _from_traces(
    scan: Scan, samples: int | None, window: Window | None, shots: LabShots | None
) -> tuple[Floats, float]:
    """Return traces cut into rows of one read stage, and their sample time."""
    rows, times = in_window(scan, window if scan.ndim == 2 else None)
    sample_time = float(times[1] - times[0])
    if shots and shots.time_unit and scan.x.unit:
        theirs = shots.calibration.sample_time * si_factor(shots.time_unit)[0]
        if not math.isclose(ours := sample_time * si_factor(scan.x.unit)[0], theirs, rel_tol=0.02):
            raise InputError(
                f"The noise has a sample every {ours:g} s, but the shots every {theirs:g} s. Record both alike."
            )
    samples = samples or (len(times) if scan.ndim == 2 else SAMPLES)
    if len(times) < samples:
        raise InputError(
            f"The noise's traces have {len(times)} samples, but a read stage has {samples}. Record longer ones."
        )
    return _measured(rows[:, : len(times) // samples * samples].reshape(-1, samples), "noise"), sample_time


def lab_noise(
    scan: Scan, samples: int | None, window: Window | None, shots: LabShots | None, rng: Generator
) -> tuple[Floats, int, float]:
    """Return rows of noise about zero, binned for the network; the samples in a bin; and the time between samples."""
    samples = shots.rows.shape[1] if shots else samples
    if _is_spectrum(scan):
        rows, sample_time = _from_spectrum(scan, samples or SAMPLES, shots, rng)
    else:
        rows, sample_time = _from_traces(scan, samples, window, shots)
    width = network_bin(rows.shape[1])
    rows = binned(rows, width)
    rows -= shared_baseline(rows)
    if not np.std(np.diff(rows)) > 1e-6 * np.std(rows) or not np.ptp(rows, axis=0).any():
        raise InputError("The noise file holds no noise. Give blip-free traces of the sensor, or their spectrum.")
    return rows, width, sample_time
