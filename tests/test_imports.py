"""Importing the package and asking for help load nothing heavy."""

import subprocess
import sys

import pytest

HEAVY = {"torch", "jax", "ray", "qcodes", "onnxruntime", "numba", "scipy", "matplotlib", "pandas", "optuna"}
HELP = "import contextlib, spingym.cli\nwith contextlib.suppress(SystemExit): spingym.cli.main(['--help'])"


@pytest.mark.parametrize("code", ["import spingym", HELP])
def test_nothing_heavy_is_loaded(code):
    command = [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "spingym" in loaded
    assert not loaded & HEAVY
