"""Play the donor and readout recipes against flaws of a rack or a chip that are no part of `wild`.

Each flaw is an imperfection as a user would write it. All sizes are assumed, and all is simulated.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from spingym.devices import Move, Shots, Trace
from spingym.devices.simulators import Imperfection
from spingym.experiments import pair, play

DONOR_IDS = ("DonorBalance", "DonorTuneUp")
ALL_IDS = (*DONOR_IDS, "SpinReadout")


def trace_noise(simulator):
    """Return the standard deviation (A) of a trace's white noise."""
    truth = simulator.truth
    if hasattr(truth, "noise"):
        return truth.noise
    return truth.noise_density * np.sqrt(np.pi / 2 * simulator.description.digitiser.bandwidth)


class DigitiserFlaw(Imperfection):
    """A flaw of traces and shots alone. Points, lines and maps are read by another meter."""

    ids = ALL_IDS

    def apply(self, simulator, rng):
        acquire = simulator.acquire
        noise = trace_noise(simulator)
        sign = rng.choice([-1, 1])

        def flawed(request, route):
            values = acquire(request, route)
            return self.spoil(values, route, sign * noise, rng) if isinstance(request, Trace | Shots) else values

        simulator.acquire = flawed

    def spoil(self, values, route, noise, rng):
        """Return the samples as this digitiser gives them. `noise` has a sign, which is drawn once for each chip."""
        raise NotImplementedError


class DigitiserOffset(DigitiserFlaw):
    """The digitiser's zero differs from the meter's, by this many times the noise."""

    name = "digitiser_offset"
    largest = 20.0

    def spoil(self, values, route, noise, rng):
        return values + self.size * noise


class AcCoupling(DigitiserFlaw):
    """The digitiser is coupled through a capacitor, with this corner frequency (Hz)."""

    name = "ac_coupling"
    largest = 10.0

    def spoil(self, values, route, noise, rng):
        memory = np.exp(-2 * np.pi * self.size * route.integration)
        return lfilter([memory, -memory], [1, -memory], values - values.mean())


class Glitches(DigitiserFlaw):
    """A switching power supply adds spikes of 8 µs and of ten times the noise, at this rate (Hz)."""

    name = "glitches"
    largest = 200.0

    def spoil(self, values, route, noise, rng):
        width = round(8e-6 / route.integration)
        starts = rng.integers(len(values) - width, size=rng.poisson(self.size * len(values) * route.integration))
        values[np.add.outer(starts, np.arange(width))] += 10 * noise
        return values


class Microphonics(DigitiserFlaw):
    """The pulse tube shakes the wires, which adds a tone of 1.3 kHz. Its amplitude is this many times the noise."""

    name = "microphonics"
    largest = 1.5

    def spoil(self, values, route, noise, rng):
        period = round(1 / 1300 / route.integration)
        tone = self.size * noise * np.sin(2 * np.pi * (np.arange(period) / period + rng.random()))
        return values + np.resize(tone, len(values))


class CoarseDigitiser(DigitiserFlaw):
    """The digitiser's range is far too wide, so that one bit is this many times the noise."""

    name = "coarse_digitiser"
    largest = 1.5

    def spoil(self, values, route, noise, rng):
        return np.round(values / (self.size * noise)) * (self.size * noise)


class TriggerJitter(DigitiserFlaw):
    """Each shot's record starts early or late, by up to this time (s)."""

    name = "trigger_jitter"
    largest = 1e-5
    ids = ("SpinReadout",)

    def spoil(self, values, route, noise, rng):
        rows = values.reshape(route.shape)
        shifts = np.round(rng.uniform(-self.size, self.size, len(rows)) / route.integration).astype(int)
        for shift in set(shifts):
            rows[shifts == shift] = np.roll(rows[shifts == shift], shift, axis=1)
        return values


class ChargeJumps(Imperfection):
    """The levels jump by 30 µeV, which is about 2 kT, at this mean rate (Hz). A jump waits for the next measurement."""

    name = "charge_jumps"
    largest = 0.03
    ids = ALL_IDS

    def apply(self, simulator, rng):
        acquire = simulator.acquire
        next_jump = simulator.clock.now() + rng.exponential(1 / self.size)

        def jumping(request, route):
            nonlocal next_jump
            while next_jump < simulator.clock.now() and not isinstance(request, Move):
                next_jump += rng.exponential(1 / self.size)
                jump = 3e-5 * rng.choice([-1, 1])
                if hasattr(simulator, "dot"):
                    dot = simulator.dot
                    simulator.dot = replace(dot, transition=dot.transition + jump / dot.lever_arm)
                else:
                    simulator.model = replace(simulator.model, levels=simulator.model.levels + jump)
            return acquire(request, route)

        simulator.acquire = jumping


class WarmDonors(Imperfection):
    """The donors' reservoir is warmer by this factor, which widens every transition."""

    name = "warm_donors"
    largest = 4.0
    ids = DONOR_IDS

    def apply(self, simulator, rng):
        simulator.model = replace(simulator.model, thermal_energy=self.size * simulator.model.thermal_energy)


class WeakDonors(Imperfection):
    """The donors lie far from the SET, and move its peaks less by this factor: by less than their width."""

    name = "weak_donors"
    largest = 5.0
    ids = DONOR_IDS

    def apply(self, simulator, rng):
        simulator.model = replace(simulator.model, shifts=simulator.model.shifts / self.size)


class LowField(Imperfection):
    """The field is lower by this factor, so that the Zeeman splitting is only 2 to 7 kT."""

    name = "low_field"
    largest = 3.0
    ids = ("SpinReadout",)

    def apply(self, simulator, rng):
        simulator.dot = replace(simulator.dot, zeeman_energy=simulator.dot.zeeman_energy / self.size)


SURPRISES = (
    DigitiserOffset,
    AcCoupling,
    Glitches,
    Microphonics,
    CoarseDigitiser,
    TriggerJitter,
    ChargeJumps,
    WarmDonors,
    WeakDonors,
    LowField,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", action="append", choices=ALL_IDS, help="by default, all three")
    parser.add_argument("--seeds", default="0:20")
    options = parser.parse_args()
    seeds = range(*map(int, options.seeds.split(":")))
    for name in options.env or ALL_IDS:
        for kind in SURPRISES:
            if name in kind.ids:
                env, agent = pair(name, "staged", imperfections=[kind()])
                verdicts = Counter(play(env, agent, seed).outcome.verdict for seed in seeds)
                print(
                    f"{name}, {kind.name}: {verdicts['success']} of {len(seeds)}, {verdicts['false_claim']} false",
                    flush=True,
                )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
