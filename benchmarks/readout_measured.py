"""Analyse qtt's measured Elzerman shots, and classify synthetic blips that are added to their blip-free stretches."""

import argparse

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

import spingym
from spingym.analysis.readout import Threshold, find_readout
from spingym.devices.simulators.readout import draw_blips

WINDOW = (0.00035, 0.00115)
# The samples in a stretch, and the mean dwell time of the added blips.
SAMPLES, DWELL = 160, 20
REPEATS = 5


def seen_empty(rows):
    """Say where the picture shows an empty dot: one sample lies 4.5 sigma above the occupied level, or three lie 6."""
    occupied = np.median(rows[rows < np.mean(np.percentile(rows, [15, 85]))])
    noise = np.median(np.abs(np.diff(rows))) / 0.954
    return (rows > occupied + 4.5 * noise) | (uniform_filter1d(rows, 3, axis=1) > occupied + 6 * noise / 3**0.5)


def quiet_stretches(rows):
    """Return the stretches that lie clear of every blip. None overlaps another."""
    stretches = []
    for row, near in zip(rows, maximum_filter1d(seen_empty(rows), 9, axis=1), strict=True):
        for run in np.split(np.arange(len(row)), np.flatnonzero(np.diff(near)) + 1):
            if not near[run[0]]:
                stretches.extend(row[run[: len(run) // SAMPLES * SAMPLES]].reshape(-1, SAMPLES))
    return np.array(stretches)


def with_blips(rng, stretches, step):
    up = rng.random(len(stretches)) < 0.5
    return stretches + step / 2 * (draw_blips(rng, up, SAMPLES, DWELL, DWELL) + 1), up


def compare(rng, stretches, step, repeats=REPEATS):
    """Return the errors of the default and of the best threshold, which is given the labels of other blips."""
    errors = []
    for _ in range(repeats):
        taught = with_blips(rng, np.tile(stretches, (10, 1)), step)
        shots, up = with_blips(rng, stretches, step)
        labels = find_readout(shots).labels, Threshold.best(*taught).classify(shots)
        errors.append([np.mean(up != label) for label in labels])
    return np.mean(errors, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="qtt_elzerman_detuning_scan.npz of the measured data")
    scan = spingym.load(parser.parse_args().file)
    found = find_readout(scan, WINDOW)
    rows = scan.values[:, (scan.x.values > WINDOW[0]) & (scan.x.values < WINDOW[1])][:, 1:-1]
    seen = seen_empty(rows).any(axis=1)
    print(f"Blips show in {seen.sum()} of {len(seen)} shots, and {np.sum(seen == found.labels)} labels agree")
    print(f"The dot is half occupied at {found.half_occupied:.4f} {scan.y.unit}")
    stretches, rng = quiet_stretches(rows), np.random.default_rng(0)
    for share in (1.0, 0.5, 0.25):
        default, threshold = compare(rng, stretches, share * (found.empty - found.occupied), 4 * REPEATS)
        print(f"{len(stretches)} stretches, blips of {share:g} steps: error {default:.2%}; threshold {threshold:.2%}")


if __name__ == "__main__":
    main()
