"""Time `import spingym` and `spingym --help` against `import numpy`, each in a new process."""

import subprocess
import sys
import time

CODE = {
    "import numpy": "import numpy",
    "import spingym": "import spingym",
    "spingym --help": "from spingym.cli import main; main(['--help'])",
}


def seconds(code):
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    rounds = [[seconds(code) for code in CODE.values()] for _ in range(7)]
    best = [min(column) for column in zip(*rounds, strict=True)]
    for name, each in zip(CODE, best, strict=True):
        print(f"{name}: {each * 1e3:.0f} ms, {each / best[0]:.1f} times numpy's")
