"""Tune the same donor chips on the plain simulator and through the virtual rack, and grade both by the truth."""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from qcodes.instrument import Instrument
from threadpoolctl import threadpool_limits

from spingym.devices import open_device
from spingym.devices.simulators.donor import DonorSimulator
from spingym.envs import Claim, Recorder
from spingym.experiments import pair, play

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "virtual-donor"


class Witness(Recorder):
    """Keeps the truth at the moment of the claim, before the confirming measurement."""

    def __init__(self, simulator):
        self.simulator, self.truth = simulator, None

    def record(self, event):
        if getattr(event, "name", None) == "confirmation":
            self.truth = self.simulator.truth


def plain(agent, seed, difficulty):
    outcome = play(*pair("DonorTuneUp", agent, device=DonorSimulator(seed, difficulty)), seed).outcome
    return outcome.verdict == "success", outcome.verdict == "success", outcome.lab_seconds


def through_rack(agent, seed, difficulty):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(EXAMPLE / "device.toml", folder)
        station = (EXAMPLE / "station.yaml").read_text(encoding="utf-8")
        station = station.replace("seed: 0", f"seed: {seed}").replace("difficulty: lab", f"difficulty: {difficulty}")
        Path(folder, "station.yaml").write_text(station, encoding="utf-8")
        with open_device(Path(folder, "device.toml")) as device:
            witness = Witness(Instrument.find_instrument("rack")._simulator)
            env, player = pair("DonorTuneUp", agent, device=device, recorder=witness)
            outcome = play(env, player, seed).outcome
    claim = Claim(outcome.controls, outcome.values, outcome.alternatives)
    true = witness.truth is not None and env.task.judge.met(witness.truth, env.briefing, claim)
    return true, outcome.verdict == "success", outcome.lab_seconds - outcome.stage_seconds.get("confirmation", 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--agent", default="staged")
    parser.add_argument("--difficulty", default="lab")
    options = parser.parse_args()
    for tune in (plain, through_rack):
        began = time.process_time()
        true, verdicts, seconds = np.array([tune(options.agent, n, options.difficulty) for n in range(options.seeds)]).T
        print(
            f"{tune.__name__:13} true successes {true.sum():.0f}/{options.seeds}, by verdict {verdicts.sum():.0f}, "
            f"median lab time to the claim {np.median(seconds):.1f} s, "
            f"{(time.process_time() - began) / options.seeds:.2f} s of CPU a run"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
