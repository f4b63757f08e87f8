"""Train the readout network in one of the three ways of Struck et al. (2021)."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from spingym import scans
from spingym.analysis.readout.rows import FEWEST_SAMPLES
from spingym.analysis.readout.window import Window
from spingym.errors import InputError, UnknownNameError
from spingym.learned.readout.network import CHANNELS, KIND, SAMPLES, SHIPPED, VERSION, ReadoutNetwork

from .._export import export_network
from .._prerequisites import folder_for, require_extra
from ._descent import BATCH, Lesson, descend
from ._gaussian import gaussian_lesson
from ._layers import SIZES, build_network, load_shipped
from ._material import LabShots, lab_noise, lab_shots
from ._measured import Blips, noise_lesson, shots_lesson

# The shots that each mode teaches by default.
_COUNTS = {"gaussian": 1_500_000, "shots": 200_000, "noise": 800_000}
# Measured shots are repeated this often at most, unless a count is given.
_MOST_EPOCHS = 30
# The highest of the schedule.
_LEARNING_RATE = 2e-3
# The last tenth of the measured rows is not taught, and tests the network.
_HELD_OUT = 0.1
# So many test shots give an error of 1% to about a tenth of itself.
_TEST_SHOTS = 10_000
# In samples. A batch of longer ones would take over half a gigabyte.
_LONGEST_SHOT = 1_000_000


@dataclass(frozen=True)
class TrainedReadout:
    """What a training gave.

    Attributes:
        weights: the file that was written.
        mode: `gaussian`, `shots` or `noise`.
        shots: how many were taught.
        error: on material that was not taught. In the mode `shots`, the filter's probabilities stand in for the truth.
        shipped_error: that of the shipped network on the same material.
        cpu_seconds: that the training took.
    """

    weights: str
    mode: str
    shots: int
    error: float
    shipped_error: float
    cpu_seconds: float


def train_readout(
    out: str | os.PathLike[str],
    *,
    noise: object = None,
    shots: object = None,
    window: Window | None = None,
    signal: str | None = None,
    step: float | None = None,
    tunnel_out_rate: float | None = None,
    tunnel_in_rate: float | None = None,
    samples: int | None = None,
    size: str = "compact",
    count: int | None = None,
    seed: int = 10_000,
    progress: Callable[[str], None] | None = None,
) -> TrainedReadout:
    """Train on white noise, on measured `shots`, or on synthetic blips in measured `noise`, and write `readout.onnx`.

    On measurements, the compact network starts from the shipped weights.

    Args:
        out: the folder to write to. It must not hold a network yet.
        noise: blip-free traces, one long trace, or a power spectral density. Anything that `spingym.load` takes.
        shots: unlabelled shots, which the robust filter labels. Beside `noise`, they only describe the blips.
        window: the read stage within each row of either.
        signal: the signal to use, if a file holds several.
        step: the height of a blip, in the unit of the noise. By default a wide range is taught.
        tunnel_out_rate, tunnel_in_rate: per unit of the noise's time axis, and in Hz for a spectrum. Likewise.
        samples: in a read stage. The default is the length of the noise's rows, or else 495.
        size: `compact`, or `paper` for the published layers.
        count: how many shots to teach.
        seed: of the first weights and of the shots.
        progress: is given a line of text now and then.

    Returns:
        The file that was written, with the figures of its training.
    """
    known = {"step": step, "tunnel_out_rate": tunnel_out_rate, "tunnel_in_rate": tunnel_in_rate, "samples": samples}
    _check(known, noise is not None, shots is not None, window, size, count, seed)
    path = folder_for(out, SHIPPED.name) / SHIPPED.name
    started = time.process_time()
    rng = np.random.default_rng(seed)
    measured = None if shots is None else lab_shots(scans.load(shots, signal=signal), window)
    mode = "gaussian"
    usual = _COUNTS["gaussian"]
    lessons: list[Lesson] = [gaussian_lesson, gaussian_lesson]
    if noise is not None:
        mode = "noise"
        usual = _COUNTS["noise"]
        rows, width, sample_time = lab_noise(scans.load(noise, signal=signal), samples, window, measured, rng)
        blips = _blips(measured, step, (tunnel_out_rate, tunnel_in_rate), sample_time, width)
        lessons = [noise_lesson(part, blips) for part in _split(rows)]
    elif measured:
        mode = "shots"
        usual = min(_COUNTS["shots"], _MOST_EPOCHS * len(measured.rows))
        lessons = [shots_lesson(part, measured.calibration) for part in _split(rng.permutation(measured.rows))]
    count = math.ceil((count or usual) / BATCH) * BATCH
    card = {"mode": mode, "size": size, "shots": str(count), "seed": str(seed)}
    _teach(lessons[0], count, card, path, rng, progress or (lambda line: None))
    test, spin_up = lessons[1](rng, _TEST_SHOTS)
    error, shipped = (np.abs((ReadoutNetwork(file).log_odds(test) > 0) - spin_up).mean() for file in (path, None))
    return TrainedReadout(str(path), mode, count, float(error), float(shipped), time.process_time() - started)


def _check(
    known: dict[str, float | None], noise: bool, shots: bool, window: object, size: str, count: int | None, seed: int
) -> None:
    if size not in SIZES:
        raise UnknownNameError.among("size of the readout network", size, SIZES)
    for name, value in known.items():
        if value is None:
            continue
        if shots or not noise:
            raise InputError(f"{name} describes the blips to add to noise. Give it with --noise, and without --shots.")
        if not 0 < (abs(value) if name == "step" else value) < math.inf:
            raise InputError(f"{name} is {value}, but must be finite and above zero.")
        if name == "samples" and not FEWEST_SAMPLES <= value <= _LONGEST_SHOT:
            raise InputError(f"A read stage must have {FEWEST_SAMPLES} to {_LONGEST_SHOT:,} samples, not {value}.")
    if window is not None and not (noise or shots):
        raise InputError("A window cuts measured rows. Give --shots or --noise with it.")
    if seed < 0 or (count is not None and count < 1):
        raise InputError(f"The count must be 1 or more and the seed 0 or more, not {count} and {seed}.")
    require_extra("torch", "onnx")


def _split(rows: scans.Floats) -> list[scans.Floats]:
    return np.split(rows, [round((1 - _HELD_OUT) * len(rows))])


def _blips(
    shots: LabShots | None, step: float | None, rates: tuple[float | None, float | None], sample_time: float, width: int
) -> Blips:
    if shots:
        known = shots.calibration
        step = known.step
        rates = (known.tunnel_out_rate, known.tunnel_in_rate)
        sample_time = known.sample_time
    return Blips(step, *(rate and 1 / (rate * sample_time * width) for rate in rates))


def _teach(
    lesson: Lesson, count: int, card: dict[str, str], path: Path, rng: Generator, progress: Callable[[str], None]
) -> None:
    import torch

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(rng.integers(2**62)))
        network = build_network(card["size"])
    if card["mode"] != "gaussian" and card["size"] == "compact":
        load_shipped(network)
    descend(network, lesson, count, _LEARNING_RATE, rng, progress)
    example = torch.zeros(1, CHANNELS, 1, SAMPLES)
    export_network(network, example, path, kind=KIND, version=VERSION, outputs=["scores"], metadata=card)
