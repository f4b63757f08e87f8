"""A journal with records of format 2: a map that was stopped, resumed, and then killed. It is never made again."""

import shutil
from pathlib import Path

import numpy as np

import spingym
from spingym.experiments.runs import read_run


def test_it_opens_with_each_point_once(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("version-2") / "stopped-run", tmp_path / "run")
    [scan] = (each.scan for each in read_run(folder).measurements)
    expected = 1e-6 * (scan.x.values + 10 * scan.y.values[:, np.newaxis])
    expected[3] = np.nan
    np.testing.assert_allclose(scan.values, expected)
    assert "LP <small>P1</small>" in spingym.report(folder).read_text(encoding="utf-8")
