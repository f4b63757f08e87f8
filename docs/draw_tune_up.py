"""Draw the README's picture: the scans of one simulated qubit tune-up."""

from pathlib import Path

from matplotlib.figure import Figure

from spingym.envs import Recorder
from spingym.experiments import pair, play
from spingym.experiments._pages._panels import gather_panels

events = []


class Keeper(Recorder):
    def record(self, event):
        events.append(event)


outcome = play(*pair("QubitTuneUp", "staged", recorder=Keeper()), seed=6).outcome
panels = gather_panels(events)


def marked(stage, axis):
    """Return the scans of a stage along this axis in which the recipe found something."""
    return [panel for panel in panels if panel.stage == stage and panel.marks and panel.scan.x.name.startswith(axis)]


triangles = marked("lattice", "LP")[0]
cuts = marked("blockade", "offset")[-2:]
resonance = marked("resonance", "field")[-1]
rabi = marked("resonance", "burst")[-1]

figure = Figure(figsize=(11, 2.7), layout="constrained")
first, second, third, fourth = every = figure.subplots(1, 4)
first.pcolormesh(triangles.scan.x.values * 1e3, triangles.scan.y.values * 1e3, triangles.scan.values)
first.set(xlabel="LP (mV)", ylabel="RP (mV)")
for cut in cuts:
    second.plot(cut.scan.x.values * 1e3, cut.scan.values * 1e12, ".-")
second.set(xlabel="detuning (mV)", ylabel="current (pA)")
for axes, panel, factor, label in ((third, resonance, 1e3, "field (mT)"), (fourth, rabi, 1e9, "burst (ns)")):
    axes.plot(panel.scan.x.values * factor, panel.scan.values * 1e15, ".-")
    axes.set(xlabel=label, ylabel="lock-in (fA)")
titles = ("Bias triangles", "Cuts for Pauli blockade", "Resonance", "Rabi oscillations")
for axes, title, panel in zip(every, titles, (triangles, cuts[-1], resonance, rabi), strict=True):
    axes.set_title(f"{title}, {panel.started / 60:.0f} min", size=10)
figure.savefig(Path(__file__).with_name("figures") / "tune-up.png", dpi=100)
print(outcome.verdict, f"{outcome.lab_seconds / 60:.0f} min")
