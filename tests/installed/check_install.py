"""Install spingym in a clean environment outside the checkout, and use it there with no torch and no network.

    python tests/installed/check_install.py [SOURCE]

SOURCE is anything that pip installs, such as a git+file:// URL. By default, a wheel is built from the checkout.
"""

import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def main(source=None):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        venv.create(folder / "env", with_pip=True)
        python = shutil.which("python", path=folder / "env" / ("Scripts" if sys.platform == "win32" else "bin"))
        pip = [python, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        if source is None:
            subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
            (source,) = folder.glob("*.whl")
        subprocess.run([*pip, "install", "--no-compile", source], check=True)
        shutil.copytree(ROOT / "examples" / "virtual-donor", folder / "lab")
        subprocess.run([python, "-E", shutil.copy(HERE / "use_install.py", folder)], cwd=folder, check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
