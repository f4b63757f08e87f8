"""Run the hardware and database tests against the oldest QCoDeS that pyproject.toml allows.

That release alone is installed into a temporary folder, ahead of the environment's own. Further arguments go to pytest.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# What that release imports, and the newest no longer does.
FORMER_NEEDS = ["wrapt"]
TESTS = [
    "tests/devices/hardware",
    "tests/devices/virtual/test_emulation.py",
    "tests/experiments/runs/test_records.py",
    "tests/experiments/runs/test_stopped_sweeps.py",
    "tests/experiments/runs/test_lab_names.py",
    "tests/cli/test_check.py",
    "tests/cli/test_init.py",
]
# The long random tests exercise spingym's own logic, which is the same under every release.
LEFT_OUT = "not test_faulty_bus and not test_raw_writes and not manual"


def run_tests(folder, oldest):
    """Return pytest's exit code, with the QCoDeS in this folder."""
    paths = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
    options = {"env": os.environ | {"PYTHONPATH": paths}, "cwd": ROOT}
    proof = f"import qcodes; assert qcodes.__version__.startswith({oldest!r}), qcodes.__version__"
    subprocess.run([sys.executable, "-c", proof], check=True, **options)
    pytest = [sys.executable, "-m", "pytest", "-q", *TESTS, "-k", LEFT_OUT, *sys.argv[1:]]
    return subprocess.run(pytest, check=False, **options).returncode


def main():
    oldest = re.search(r'"qcodes>=([\d.]+)', (ROOT / "pyproject.toml").read_text(encoding="utf-8"))[1]
    # Names a folder that holds it already, for a computer with no network.
    if ready := os.environ.get("OLDEST_QCODES"):
        return run_tests(ready, oldest)
    with tempfile.TemporaryDirectory() as folder:
        install = ["install", "--quiet", "--no-deps", "--target", folder, f"qcodes=={oldest}", *FORMER_NEEDS]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        return run_tests(folder, oldest)


if __name__ == "__main__":
    sys.exit(main())
