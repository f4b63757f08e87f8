"""Files from real labs, against the manifest's reference arrays and answers."""

import numpy as np
import pytest

from spingym import analyse
from spingym.scans import load


def test_reference_scans_come_back_untouched(data, manifest):
    for name in (name for name in manifest if name.startswith("scans/")):
        with np.load(data / name) as arrays:
            scan = load(data / name)
            assert (scan.name, scan.x.name) == (arrays["z_name"], arrays["x_name"]), name
            assert scan.x.unit == str(arrays["x_unit"]).replace("unknown", ""), name
            if len(np.unique(arrays["x"])) == len(arrays["x"]):
                assert np.array_equal(scan.values, arrays["z"]), name


def test_native_files_equal_their_reference_scans(data, manifest):
    entries = [entry for entry in manifest.values() if entry["type"] == "native" and "scan" in entry]
    assert entries
    for entry in entries:
        scan = load(data / entry["file"])
        with np.load(data / entry["scan"]) as arrays:
            np.testing.assert_allclose(scan.values, arrays["z"], rtol=1e-6, err_msg=entry["file"])
            for key, axis in zip("xy", scan.axes[::-1], strict=False):
                np.testing.assert_allclose(axis.values, arrays[key], rtol=1e-6, atol=1e-4)
                assert axis.name == arrays[f"{key}_name"]
                # Nothing in the files of qtt's virtual-gate scans states a unit.
                assert axis.unit == ("" if axis.name.endswith("param") else arrays[f"{key}_unit"])


def test_native_files_meet_the_manifests_answers(data, manifest):
    native = [entry for entry in manifest.values() if entry["type"] == "native"]
    curves = [entry for entry in native if entry["kind"] == "pinchoff"]
    assert len(curves) == 3
    for entry in curves:
        answer = entry["answers"]["pinchoff_voltage"]
        found = analyse("pinchoff", data / entry["file"]).result.pinch_off
        assert found == pytest.approx(answer["value"], abs=answer["tolerance"]), entry["file"]
    [entry] = (entry for entry in native if entry["kind"] == "coulomb_peak")
    answer = entry["answers"]["peak_positions"]
    found = [peak.position for peak in analyse("peaks", data / entry["file"]).result.peaks]
    assert found == pytest.approx(answer["value"], abs=answer["tolerance"])


def test_arrays_inside_lists_of_objects_are_named_by_their_path(data):
    file = data / "native/jaq-lab+mobile-qubit-protection/fig21_22/data_low.json"
    for kind in ("ramsey", "echo"):
        scan = load(file, signal=f"{kind}/0/amplitudes")
        with np.load(data / f"scans/decay/delft_{kind}_envelope.npz") as arrays:
            np.testing.assert_allclose(scan.values, arrays["z"], rtol=1e-6)
            np.testing.assert_allclose(scan.x.values, arrays["x"], rtol=1e-6)
