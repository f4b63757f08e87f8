"""The simulated scans of the benchmark."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def simulated():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).resolve().parents[3] / "benchmarks" / "fits.py")))
