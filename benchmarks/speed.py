"""Run every speed comparison. Each prints a ratio to its peer in the same run. Use an idle machine."""

import os
import subprocess
import sys
from pathlib import Path

COMPARISONS = {
    "imports.py": (),
    "step.py": (),
    "bayes.py": ("--seeds", "2"),
    "files.py": ("--scale", "0.1"),
    "fits.py": ("--seeds", "0:20"),
    "dots_speed.py": (),
    "array_speed.py": (),
    "transport.py": ("speed",),
    "readout_speed.py": (),
    "real_drivers.py": ("1",),
    "scale.py": ("--episodes", "16000"),
    "workers.py": (),
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")

if __name__ == "__main__":
    failed = []
    for script, arguments in COMPARISONS.items():
        print(f"\n== {script}", flush=True)
        if subprocess.run(
            [sys.executable, Path(__file__).with_name(script), *arguments], env=os.environ | ONE_THREAD
        ).returncode:
            failed.append(script)
    sys.exit(f"These failed: {', '.join(failed)}" if failed else 0)
