"""examples/qdac2-lockin on the real drivers, over the emulated bus: successes by the truth, and bus transactions.

    python benchmarks/real_drivers.py [CHIPS]

Everything is simulated. Counts and lab times do not depend on the computer.
"""

import contextlib
import io
import re
import shutil
import statistics
import sys
import tempfile
import warnings
from pathlib import Path

from qcodes.dataset import do2d, initialise_or_create_database_at, load_or_create_experiment
from qcodes.instrument import Instrument

from spingym.devices import Guard, Map, Move, Point, Sweep, open_device
from spingym.devices.simulators import Simulator
from spingym.envs.building import read_environment
from spingym.experiments import pair, play

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "qdac2-lockin"
FILES = {"ChargeState": "device.toml", "TriangleShape": "transport.toml"}


class Scene(Simulator):
    """Builds the chip that an environment draws from a seed, standing where its episode starts."""

    def __new__(cls, rng, difficulty, env):
        return read_environment(env)[0].scene(rng, difficulty)[0]


class WithTruth:
    """A rehearsal whose chip's truth the judge can read. Agents still see only the instruments."""

    def __init__(self, device):
        self.device = device

    def __getattr__(self, name):
        return getattr(self.device, name)

    description = property(lambda self: self.device.description)
    clock = property(lambda self: self.device.clock)
    truth = property(lambda self: self.device._connection.emulation.chip.simulator.truth)

    def position(self):
        return self.device.position()

    def acquire(self, request, route):
        return self.device.acquire(request, route)


def device_file(folder, env, seed, buffered):
    """Write the example for the chip of this seed, standing where the environment's own episode would start."""
    text = (EXAMPLE / FILES[env]).read_text(encoding="utf-8")
    chip = f'simulator = "__main__:Scene"\nseed = {seed}\noptions = {{ env = "{env}" }}\n\n'
    text = re.sub(r"(?s)(\[emulation\]\n).*?\n\n", lambda found: found[1] + chip, text)
    if not buffered:
        text = re.sub(r"\[buffered_sweeps\]\n.*\n", "", text)
    shutil.copy(EXAMPLE / "station.yaml", folder)
    path = Path(folder, "device.toml")
    path.write_text(text, encoding="utf-8")
    return path


def quietly_open(path):
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        return open_device(path)


def tune_chip(folder, env, seed, buffered):
    """Return the outcome by the truth, and the number of bus transactions."""
    with quietly_open(device_file(folder, env, seed, buffered)) as device:
        outcome = play(*pair(env, "staged", device=WithTruth(device)), seed).outcome
        assert outcome.judged_by == "truth"
        return outcome, device._connection.emulation.transactions


def transactions(folder, points, span):
    """Return the transactions of a map of this span (V): by points, buffered, and by do2d. Then those of a Point."""
    counts = []
    for buffered in (False, True):
        with quietly_open(device_file(folder, "TriangleShape", 0, buffered)) as device:
            bus, guard = device._connection.emulation, Guard(device)

            def count(job, bus=bus):
                before = bus.transactions
                job()
                return bus.transactions - before

            guard.measure(Point(at={"LP": 0.0, "RP": 0.0}))
            request = Map(Sweep("LP", 0, span, points), Sweep("RP", 0, span, points))
            counts.append(count(lambda guard=guard, request=request: guard.measure(request)))
            if buffered:
                guard.measure(Move(at={"LP": 0.01}))
                single = count(lambda guard=guard: guard.measure(Point(at={"LP": 0.011})))
                qdac, dmm = Instrument.find_instrument("qdac"), Instrument.find_instrument("dmm")
                initialise_or_create_database_at(Path(folder, "do2d.db"))
                load_or_create_experiment("do2d", "simulated")
                axes = [(channel.dc_constant_V, 0, span, points, 0) for channel in (qdac.ch05, qdac.ch04)]
                with contextlib.redirect_stdout(io.StringIO()):
                    counts.append(count(lambda a=axes, d=dmm: do2d(*a[0], *a[1], d.volt, do_plot=False)))
    return (*counts, single)


def main(chips):
    with tempfile.TemporaryDirectory() as folder:
        for points, span in ((32, 0.017), (50, 0.1)):
            ours, buffered, theirs, single = transactions(folder, points, span)
            print(
                f"A map of {points} x {points} over {span * 1e3:g} mV takes {ours / theirs:.2f} times the transactions "
                f"of do2d by points, and {buffered / theirs:.2f} buffered. A single Point takes {single}."
            )
        for env in FILES:
            for buffered in (False, True):
                outcomes, counts = zip(*(tune_chip(folder, env, seed, buffered) for seed in range(chips)), strict=True)
                verdicts = [outcome.verdict for outcome in outcomes]
                print(
                    f"{env}, {'buffered' if buffered else 'by points'}: {verdicts.count('success')} of {chips} succeed "
                    f"and {verdicts.count('false_claim')} claim falsely, in a median of "
                    f"{statistics.median(outcome.lab_seconds for outcome in outcomes):.0f} s of lab time and "
                    f"{statistics.median(counts):,.0f} transactions.",
                    flush=True,
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
