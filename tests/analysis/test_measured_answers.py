"""Every answer in the manifest of the measured scans, by the kind of analysis that gives it.

An answer is met, or stands in MISSES with the reason, where it must go on failing. The fits have their own test.
"""

import functools
from pathlib import Path

import numpy as np
import pytest

from spingym import scans
from spingym.analysis.kinds import KINDS

FITS = {"t2_star", "decay_time", "tunnel_coupling", "centre", "snr", "populations"}
NO_KIND_GIVES = {
    "charging_energy_P5_dot": "it needs a lever arm from another scan",
    "lever_arm_P5": "it needs the bias, which the scan does not hold",
    "bias": "it is a setting",
    "line_angle": "no kind measures a lone line",
    "load_window": "it is a setting",
    "read_window": "it is a setting, and is given to readout here",
    "pair_boxes": "they have no tolerance, and their middles are the pair_centres",
}
CUT_PAIR = "a seventh pair, which the labels leave out because the frame cuts it, is reported"
DARK_BASE = "the label is the middle of a box, and the centre of one pair's current lies just beyond its tolerance"
FALSE_ALARMS = "the network calls two pairs blockaded, and the authors' own network none"
MERGED = "the spots of the faintest or most crowded anticrossings are missed"
MISSES = {
    **{
        (f"psb_wide_neg__{field}", key): CUT_PAIR
        for field in ("B0", "Bfinite", "labeling", "Bm40mT")
        for key in ("pair_centres", "n_pairs")
    },
    **{(f"psb_wide_pos__{field}", "pair_centres"): DARK_BASE for field in ("B0", "Bm40mT")},
    **{(f"gesi_wide__{field}", "pair_centres"): "two of 43 pairs are cut by the frame" for field in ("B0", "Bfinite")},
    **{(f"psb_wide_neg__{field}", "psb_per_pair"): FALSE_ALARMS for field in ("B0", "Bfinite", "Bm40mT")},
    **{(name, "anticrossing_centres"): MERGED for name in ("qflow_exp_3", "nanotune_0165139abf05")},
    ("drl_map3", "pair_centres"): "one of six spots runs into its neighbour",
    ("hrl_p1_p3", "triple_points"): "all eight are found, but ten more lie 3 to 5 mV from the optional labels",
}


@pytest.fixture(scope="module")
def run(data):
    @functools.cache
    def run(kind, *files, **options):
        return KINDS[kind].find(*(scans.load(data / file) for file in files), **options)

    return run


def close(found, answer):
    if found is None or np.shape(found) != np.shape(answer["value"]):
        return False
    return np.allclose(
        found, answer["value"], rtol=answer.get("relative_tolerance", 0), atol=answer.get("tolerance", 0)
    )


def matched(found, answer):
    """Say whether each label has a feature, and, if the labels are complete, each feature a label."""
    width = np.size(answer.get("tolerance", (0, 0)))
    found = np.reshape(found, (-1, 1, width))

    def near(labels):
        return (np.abs(found - np.reshape(labels, (-1, width))) <= answer.get("tolerance", 0)).all(axis=2)

    hits = near(answer["value"])
    counted = hits.any(axis=1) | ~near(answer.get("optional", [])).any(axis=1)
    return hits.any(axis=0).all() and (not answer.get("complete") or counted.sum() == len(answer["value"]))


def is_met(run, entry, key):
    file, answers = entry["file"], entry["answers"]
    answer = answers[key]
    value = answer["value"]

    def of(kind, **options):
        return run(kind, file, **options)

    # Two scans of one window answer for blockade together.
    stem = file.partition("__")[0]
    low, high = ("blocked", "unblocked") if "finfet" in file else ("Bm40mT" if "psb_wide" in file else "B0", "Bfinite")
    both = f"{stem}__{low}.npz", f"{stem}__{high}.npz"
    order = np.argsort(np.argsort(answers["levels"]["value"])) if "levels" in answers else None
    match key:
        case "pinches_off":
            return of("pinchoff").found == value
        case "pinchoff_voltage":
            return close(of("pinchoff").pinch_off, answer)
        case "midpoint_30_percent":
            return close(of("pinchoff").midpoint, answer)
        case "peak_positions" | "peaks_marked_by_source":
            return matched([peak.position for peak in of("peaks").peaks], answer)
        case "left_half_height_position":
            return close(of("peaks").peaks[0].flanks[0], answer)
        case "peak_value":
            return close(of("peaks").peaks[0].value, answer)
        case "n_levels":
            return len(of("telegraph").levels) == value
        case "levels":
            return close(np.take(of("telegraph").levels, order), answer)
        case "exit_rates_by_counting":
            return close(np.take(of("telegraph").exit_rates, order), answer)
        case "rate_matrix":
            return close(np.take(of("telegraph").corrected_exit_rates, order), answer | {"value": -np.diag(value)})
        case "rate_low_to_high" | "rate_high_to_low":
            return close(of("telegraph").exit_rates[key == "rate_high_to_low"], answer)
        case "rabi_frequency" | "fringe_frequency":
            return close(of("rabi").frequency, answer)
        case "pi_time":
            return close(of("rabi").pi_time, answer)
        case "resonance_field" | "resonance_frequency" if entry["kind"] == "rabi":
            return close(of("rabi").resonance, answer)
        case "resonance_frequency" | "resonance_position" | "dip_field":
            return close(of("resonance").position, answer)
        case "resonance_lines":
            return matched([line.position for line in of("resonance").lines], answer)
        case "resonance_present" | "psb" if entry["kind"] == "spectroscopy":
            return value in ("ambiguous", of("resonance").found)
        case "psb":
            return run("psb", *both).blockade == value
        case "psb_per_pair":
            pairs = run("psb", *both).pairs
            centres = np.array([pair.centre for pair in pairs])
            nearest = [np.linalg.norm(centres - label, axis=1).argmin() for label in answers["pair_centres"]["value"]]
            return [pairs[index].blockade for index in nearest] == value
        case "triangles_present":
            return bool(of("triangles").pairs) == value
        case "pair_centres":
            return matched([pair.centre for pair in of("triangles").pairs], answer)
        case "n_pairs":
            return close(len(of("triangles").pairs), answer)
        case "donor_transitions":
            return matched(of("donor").transitions, answer)
        case "regime":
            return value not in ("single", "double") or of("regime").double_dot == (value == "double")
        case "triple_points":
            return matched(of("diagram").triple_points, answer)
        case "anticrossing_centres":
            diagram = of("diagram")
            return matched(diagram.current_spots or [each.centre for each in diagram.anticrossings], answer)
        case "fermi_alignment_detuning":
            return close(of("readout", window=tuple(answers["read_window"]["value"])).half_occupied, answer)
    raise AssertionError(f"No kind of analysis is checked against the answer {key!r} of {file}.")


FOLDERS = [
    "pinchoff",
    "coulomb_peak",
    "telegraph",
    "rabi",
    "ramsey",
    "spectroscopy",
    "elzerman",
    "bias_triangle",
    "stability_diagram",
]


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_answer_is_met_or_is_a_known_miss(folder, manifest, run):
    entries = [entry for entry in manifest.values() if entry["type"] == "scan" and entry["kind"] == folder]
    asked = [(entry, key) for entry in entries for key in entry["answers"].keys() - FITS - NO_KIND_GIVES.keys()]
    missed = {(Path(entry["file"]).stem, key) for entry, key in asked if not is_met(run, entry, key)}
    names = {Path(entry["file"]).stem for entry in entries}
    assert asked
    assert sorted(missed) == sorted(miss for miss in MISSES if miss[0] in names)


def test_no_folder_is_left_out(manifest):
    kinds = {entry["kind"] for entry in manifest.values() if entry["type"] == "scan"}
    assert kinds - set(FOLDERS) == {"decay", "polarisation_line", "psb_histogram"}
