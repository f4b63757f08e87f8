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


def last(stage, back=1):
    return [panel for panel in panels if panel.stage == stage and panel.marks][-back]


figure = Figure(figsize=(12, 2.7), layout="constrained")
first, second, third, fourth, fifth = every = figure.subplots(1, 5)
for back in (3, 2, 1):
    scan = last("barriers", back).scan
    first.semilogy(scan.x.values, abs(scan.values) * 1e9, ".-", label=scan.x.name)
first.set(xlabel="barrier (V)", ylabel="current (nA)")
first.legend(frameon=False)
scan = last("lattice").scan
second.pcolormesh(scan.x.values * 1e3, scan.y.values * 1e3, scan.values)
second.set(xlabel="LP (mV)", ylabel="RP (mV)")
lifted = last("gap").scan
lines = [panel.scan for panel in panels if panel.stage == "blockade" and panel.marks]
blocked = min(lines, key=lambda line: abs(line.values - lifted.values).sum())
for scan, label in ((lifted, "-0.1 T"), (blocked, "0 T")):
    third.plot(scan.x.values * 1e3, scan.values * 1e12, ".-", label=label)
third.set(xlabel="detuning (mV)", ylabel="current (pA)")
third.legend(frameon=False)
for axes, back, factor, label in ((fourth, 2, 1e3, "field (mT)"), (fifth, 1, 1e9, "burst (ns)")):
    scan = last("resonance", back).scan
    axes.plot(scan.x.values * factor, scan.values * 1e15, ".-")
    axes.set(xlabel=label, ylabel="lock-in (fA)")
titles = ("Pinch-off", "Bias triangles", "Pauli blockade", "Resonance", "Rabi oscillations")
shown = (last("barriers"), last("lattice"), last("gap"), last("resonance", 2), last("resonance"))
for axes, title, panel in zip(every, titles, shown, strict=True):
    axes.set_title(f"{title}, {panel.started / 60:.0f} min", size=10)
figure.savefig(Path(__file__).with_name("figures") / "tune-up.png", dpi=100)
print(outcome.verdict, f"{outcome.lab_seconds / 60:.0f} min")
