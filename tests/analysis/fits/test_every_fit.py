"""What all six fits promise: the answers to measured scans, honest errors, no false finds, and invariance."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spingym import analyse, load
from spingym.analysis.kinds import KINDS
from spingym.errors import InputError
from spingym.scans import Axis, Scan

FITS = ["transition", "polarisation", "ramsey", "decay", "histogram", "diamonds"]
# The lever arm and the temperature of qtt's notebook on photon-assisted tunnelling.
QTT = {"lever_arm": 0.07439, "temperature": 0.098}
KIND_OF = {"ramsey": "ramsey", "decay": "decay", "polarisation_line": "polarisation", "psb_histogram": "histogram"}


def options_of(kind):
    return QTT if kind == "polarisation" else {}


def test_every_answer_of_the_measured_scans(data, manifest):
    cases = [(entry, KIND_OF[entry["kind"]]) for entry in manifest.values() if entry["kind"] in KIND_OF]
    cases = [(entry, kind, options_of(kind)) for entry, kind in cases if entry["answers"]]
    native = "native/QuTech-Delft+qtt"
    cases.append((manifest[f"{native}/addition_line_scan/gates_P4_set.dat"], "transition", {"lever_arm": 0.1}))
    # This file's axis has no unit, and is in microelectronvolts.
    line = manifest[f"{native}/polarization_line/polarization_line.hdf5"]
    cases.append((line, "polarisation", {"lever_arm": 1e-6, "temperature": 0.075}))
    keys = {"fringe_frequency": "frequency", "electron_temperature": "temperature"}
    assert len(cases) >= 14
    for entry, kind, options in cases:
        result = analyse(kind, data / entry["file"], **options).result
        assert result.confidence >= 0.5, entry["file"]
        for key, answer in entry["answers"].items():
            found = np.multiply(getattr(result, keys.get(key, key)), {"ueV": 1e6, "mK": 1e3}.get(answer.get("unit"), 1))
            assert found == pytest.approx(answer["value"], abs=answer["tolerance"]), (entry["file"], key)


@pytest.mark.parametrize("kind", FITS)
def test_measured_scans_of_other_kinds(data, manifest, kind):
    # A polarisation line is a charge step too, and so is each row of this map.
    steps = ("polarisation_line", "folk_dat6420") if kind == "transition" else ()
    names = [name for name, entry in manifest.items() if entry["type"] == "scan" and KIND_OF.get(entry["kind"]) != kind]
    scans = {name: load(data / name) for name in names if not any(step in name for step in steps)}
    scans = {name: scan for name, scan in scans.items() if scan.ndim in KINDS[kind].ndim}
    results = {name: KINDS[kind].find(scan, **options_of(kind)) for name, scan in scans.items()}
    confident = [name for name, result in results.items() if result.confidence >= 0.5]
    assert len(confident) <= 0.02 * len(results), confident
    assert all(result.found or result.reason for result in results.values())


@pytest.mark.parametrize("kind", FITS)
def test_simulated_scans_and_noise(simulated, kind):
    seeds = range(1000, 1020 if kind == "diamonds" else 1100)
    right, _, coverage = simulated.judge(kind, seeds, with_peer=False)
    assert right >= 0.92
    # Three standard errors of a share around 68%.
    assert all(abs(share - 0.68) < 3 * np.sqrt(0.68 * 0.32 / len(seeds)) for share in coverage.values()), coverage
    assert simulated.false_finds(kind, range(1000, 1100)) <= 0.02


def rounded(scan):
    axes = tuple(replace(axis, values=axis.values.astype("f4")) for axis in scan.axes)
    return replace(scan, values=scan.values.astype("f4"), axes=axes)


def taken(scan, part):
    return Scan(scan.values[(part,) * scan.ndim], tuple(replace(axis, values=axis.values[part]) for axis in scan.axes))


def thinned(scan):
    values = scan.values
    kept = [np.flatnonzero(np.arange(len(axis)) % 5 != 3) for axis in scan.axes]
    return Scan(
        values[np.ix_(*kept)], tuple(replace(a, values=a.values[k]) for a, k in zip(scan.axes, kept, strict=True))
    )


CHANGES = {
    "float32": (rounded, 0.1),
    "reversed": (lambda scan: taken(scan, slice(None, None, -1)), 0.7),
    "transposed": (lambda scan: Scan(scan.values.T, scan.axes[::-1]), 0.1),
    "resampled": (thinned, 3),
    "cropped": (lambda scan: taken(scan, slice(1, -2)), 3),
}


@pytest.mark.parametrize("kind", FITS)
@settings(max_examples=6)
@given(seed=st.integers(2000, 3000))
def test_results_survive_changes_of_the_scan(simulated, kind, seed):
    case = simulated.SIMULATORS[kind](np.random.default_rng(seed))
    before = KINDS[kind].find(case.scan, **case.options)
    for name, (change, errors) in CHANGES.items():
        after = KINDS[kind].find(change(case.scan), **case.options)
        assert after.found == before.found, name
        for key in case.truth if before.found else ():
            moved = abs(simulated.value_of(after, key) - simulated.value_of(before, key))
            assert moved <= errors * max(simulated.value_of(each, f"{key}_error") for each in (before, after)), (
                name,
                key,
            )


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("size", [2, 9, 40])
@pytest.mark.parametrize("content", ["constant", "missing", "ramp", "spike"])
@pytest.mark.filterwarnings("error")
def test_empty_scans_give_a_reason(kind, size, content):
    shape = (size,) * (2 if kind == "diamonds" else 1)
    count = np.arange(np.prod(shape)).reshape(shape)
    values = {"constant": 0 * count + 3, "missing": np.nan * count, "ramp": count, "spike": count == 1}[content]
    result = analyse(kind, Scan(values, (Axis("x", np.arange(size)),) * len(shape)), **options_of(kind)).as_dict()
    assert (result["found"], result["confidence"], bool(result["reason"])) == (False, 0, True)


@pytest.mark.parametrize("kind", FITS)
def test_result_as_json_and_in_a_notebook(simulated, kind):
    case = simulated.SIMULATORS[kind](np.random.default_rng(1000))
    analysis = analyse(kind, replace(case.scan, name="<b>$x"), **case.options)
    assert json.loads(json.dumps(analysis.as_dict(), allow_nan=False)).keys() >= {f"{key}_error" for key in case.truth}
    page = analysis._repr_html_()
    assert all(part in page for part in ("<table>", "data:image/png", "&lt;b&gt;$x", *case.truth))


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("polarisation", {"lever_arm": 0.1}, "--temperature"),
        ("polarisation", {"temperature": 0.1}, "--lever-arm"),
        ("polarisation", {"lever_arm": 0.1, "temperature": 0}, "positive"),
        ("transition", {"lever_arm": float("nan")}, "positive"),
        ("decay", {"exponent": -1}, "positive"),
    ],
)
def test_bad_options(kind, options, cause):
    with pytest.raises(InputError, match=cause):
        analyse(kind, (np.arange(20), np.arange(20) ** 2), **options)
