"""Run the tests of workers and clusters on the oldest Ray that pyproject.toml accepts.

    python tests/installed/check_oldest_ray.py

Run it in the development environment, which it leaves as it is: that Ray goes into a temporary folder. The tests start
Ray only with spingym's settings, and on Linux only inside a network namespace that has nothing but loopback.
"""

import os
import re
import runpy
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TESTS = ROOT / "tests" / "experiments" / "benchmark"


def oldest_ray():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    (version,) = (found[1] for each in dependencies if (found := re.match(r"ray>=(\d+\.\d+)", each)))
    return f"{version}.0"


def main():
    loopback_only = runpy.run_path(str(TESTS / "test_workers.py"))["loopback_only"]()
    if sys.platform == "linux" and not loopback_only:
        raise SystemExit("This check needs leave to make a network namespace, so that Ray cannot reach outside.")
    version = oldest_ray()
    with tempfile.TemporaryDirectory() as temporary:
        folder = str(Path(temporary, "site-packages"))
        pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "install", "--no-deps", "--target", folder, f"ray=={version}"], check=True)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])}
        python = [*loopback_only, sys.executable]
        check = f"import ray; assert ray.__version__ == {version!r}, ray.__version__"
        subprocess.run([*python, "-c", check], env=environment, check=True)
        print(f"Testing on Ray {version}.", flush=True)
        files = [TESTS / "test_workers.py", TESTS / "test_cluster.py"]
        return subprocess.run([*python, "-m", "pytest", "-q", *files], cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    sys.exit(main())
