"""Count the confident finds of every kind of analysis on measured scans of other kinds, and on noise.

python benchmarks/wrong_kind.py [--data FOLDER] [--unlabelled] [--noise N]
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy import ndimage

from spingym import analyse, scans
from spingym.analysis.confidence import CONFIDENT
from spingym.analysis.kinds import KINDS
from spingym.errors import InputError
from spingym.scans import Axis, Scan

# For each kind, the folders of measured scans in which its feature is really there.
AT_HOME = {
    "pinchoff": {"pinchoff"},
    "peaks": {"coulomb_peak"},
    "telegraph": {"telegraph"},
    "donor": set(),
    "triangles": {"bias_triangle"},
    "regime": {"stability_diagram", "bias_triangle"},
    "psb": {"bias_triangle"},
    "resonance": {"spectroscopy"},
    "rabi": {"rabi", "ramsey"},
    "readout": {"elzerman"},
    "diagram": {"stability_diagram"},
    "transition": {"polarisation_line"},
    "polarisation": {"polarisation_line"},
    "diamonds": set(),
    "ramsey": {"rabi", "ramsey"},
    "decay": {"decay"},
    "histogram": {"psb_histogram"},
}
# Single scans that hold a second kind's feature: Coulomb peaks at turn-on, and the resonance of a chevron.
ALSO_AT_HOME = {("peaks", "hrl_turn_on"), ("resonance", "hrl_chevron"), ("resonance", "gesi_nanowire_chevron")}
# Each of these holds one true peak, on an axis that only counts the readings. Nothing in them says that it is a
# resonance and no Coulomb peak.
ALSO_AT_HOME |= {("peaks", f"gesi_edsr_line_{number}") for number in ("01", "11", "13", "14")}
OPTIONS = {"polarisation": {"lever_arm": 0.07, "temperature": 0.1}}


def shortened(scan, samples=3000, pixels=250):
    """Return the start of a long time trace, or every nth point of any other large scan."""
    if scan.ndim == 1 and scan.x.name == "time":
        parts = (slice(samples),)
    else:
        parts = tuple(slice(0, None, 1 + len(axis) // (samples if scan.ndim == 1 else pixels)) for axis in scan.axes)
    axes = tuple(Axis(axis.name, axis.values[part], axis.unit) for axis, part in zip(scan.axes, parts, strict=True))
    return Scan(scan.values[parts], axes, scan.name, scan.unit)


def unlabelled(scan):
    """Return the scan with no names or units, which leaves only its shape to go by."""
    return Scan(scan.values, tuple(Axis(f"axis {k}", axis.values) for k, axis in enumerate(scan.axes)))


def measured_scans(data):
    """Return the folder, the name and the shortened scan of each measurement."""
    entries = json.loads((data / "manifest.json").read_text(encoding="utf-8"))
    files = [data / entry["file"] for entry in entries if entry["type"] == "scan"]
    return [(file.parent.name, file.stem, shortened(scans.load(file))) for file in files]


def noise_scans(count):
    """Return lines and maps of white, filtered and 1/f noise, with no labels."""
    made = []
    for seed in range(count):
        rng = np.random.default_rng(1000 + seed)
        for shape in (rng.integers(60, 600, 1), rng.integers(40, 100, 2)):
            values = rng.normal(size=shape)
            if seed % 3 == 1:
                values = ndimage.gaussian_filter(values, rng.uniform(0.7, 2)) + 0.05 * rng.normal(size=shape)
            elif seed % 3 == 2:
                spectrum = np.fft.rfft(values.ravel())
                spectrum /= np.sqrt(np.arange(1, len(spectrum) + 1))
                values = np.fft.irfft(spectrum, values.size).reshape(shape)
            axes = tuple(Axis(f"axis {k}", np.arange(size, dtype=float)) for k, size in enumerate(shape))
            made.append(("noise", f"noise {seed}", Scan(values, axes)))
    return made


def false_finds(kind, cases, check_warnings=False):
    """Return how many scans of other kinds were tried, the names of those with a confident find, and the unwarned."""
    row = KINDS[kind]
    options = OPTIONS.get(kind, {})
    tried, confident, unwarned = 0, [], []
    for folder, name, scan in cases:
        if folder in AT_HOME[kind] or (kind, name) in ALSO_AT_HOME or scan.ndim not in row.ndim:
            continue
        tried += 1
        given = [scan] * len(row.files)
        try:
            result = row.find(*given, **options)
        except InputError:
            continue
        if result.confidence >= CONFIDENT:
            confident.append(name)
            if not (check_warnings and analyse(kind, *given, **options).warnings):
                unwarned.append(name)
    return tried, confident, unwarned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--unlabelled", action="store_true", help="take the names and units off the measured scans")
    parser.add_argument("--noise", type=int, default=0, help="try this many lines and maps of noise instead")
    parser.add_argument("kinds", nargs="*", default=list(AT_HOME))
    arguments = parser.parse_args()
    cases = noise_scans(arguments.noise) if arguments.noise else measured_scans(arguments.data)
    if arguments.unlabelled:
        cases = [(folder, name, unlabelled(scan)) for folder, name, scan in cases]
    totals = np.zeros(3, int)
    for kind in arguments.kinds:
        tried, confident, unwarned = false_finds(kind, cases, check_warnings=True)
        totals += tried, len(confident), len(unwarned)
        print(f"{kind}: {len(confident)} of {tried} confident, {len(unwarned)} unwarned {unwarned}", flush=True)
    print(f"all: {totals[1]} of {totals[0]} confident ({totals[1] / totals[0]:.1%}), {totals[2]} unwarned")


if __name__ == "__main__":
    main()
