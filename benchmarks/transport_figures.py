"""Draw the figures of docs/transport.md. With --data, draw measured pairs beside simulated ones, into --out."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from spingym import analysis, scans
from spingym.devices import Guard, Map, Sweep
from spingym.devices.simulators.transport import TransportSimulator
from spingym.envs import Recorder
from spingym.experiments import pair, play

# Platform, seed, tunnel rates (1/s), windows, pixels and title.
SCENES = (
    ("gaas", 1, (8e9, 2e9, 8e9), 1, 64, "GaAs: like the targets"),
    ("gaas", 1, (6e10, 1e10, 2e9), 1, 64, "a fast left barrier"),
    ("gaas", 1, (8e9, 3e10, 8e9), 1, 64, "a fast middle barrier"),
    ("finfet", 2, (3e10, 1e9, 1e10), 0.8, 64, "FinFET"),
    ("nanowire", 3, (2e9, 3e8, 2e9), 0.8, 40, "nanowire"),
    ("nanowire", 3, (2e9, 3e8, 2e9), 9, 160, "its lattice"),
)
MEASURED = ("finfet_00__unblocked", "gesi_highres__Bfinite", "gesi_wide__Bfinite")


def simulated(platform, seed, rates, windows, pixels):
    device = TransportSimulator(seed, "lab", platform)
    model, scales = device.truth.model, device.description.scales
    at = model.with_rates(device.description.vector({"bias": scales["bias"]}), rates)
    at = model.on_pair(at, np.floor(model.induced_charge(at)), 1 / 3)
    device.place(at)
    half = windows * scales["pair_window"] / 2
    x, y = (Sweep(name, centre - half, centre + half, pixels) for name, centre in (("LP", at[3]), ("RP", at[4])))
    return Guard(device).measure(Map(x, y))


def gallery(panels):
    figure = Figure((8.4, 5.8), dpi=90, layout="constrained")
    for axes, (title, scan) in zip(figure.subplots(2, 3).flat, panels, strict=True):
        scan = scan.ascending()
        axes.imshow(np.abs(scan.values - np.median(scan.values)), origin="lower", aspect="auto")
        axes.set(title=title, xticks=[], yticks=[])
    return figure


class Events(Recorder):
    def __init__(self):
        self.events = []

    def record(self, event):
        self.events.append(event)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/figures"))
    parser.add_argument("--data", type=Path, help="the folder of measured scans")
    arguments = parser.parse_args()
    panels = [(scene[-1], simulated(*scene[:-1])) for scene in SCENES]
    if arguments.data:
        real = [(name, scans.load(arguments.data / "scans" / "bias_triangle" / f"{name}.npz")) for name in MEASURED]
        gallery(real + panels[3:]).savefig(arguments.out / "transport-measured.png")
        return
    gallery(panels).savefig(arguments.out / "transport-simulated.png")
    analysis.analyse("triangles", panels[4][1]).figure().savefig(arguments.out / "transport-analysis.png", dpi=80)
    log = Events()
    env, agent = pair("TriangleShape", "hill", recorder=log)
    play(env, agent, 0)
    env.task.figures(log.events)["Latent map"].savefig(arguments.out / "transport-latent.png", dpi=90)


if __name__ == "__main__":
    main()
