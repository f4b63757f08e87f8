"""Time a piece of work, for the benchmarks of speed."""

import time

import numpy as np


def milliseconds(work, repeats):
    """Return the median CPU time, after a first call that compiles and loads."""
    times = []
    for _ in range(repeats + 1):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return 1e3 * np.median(times[1:])
