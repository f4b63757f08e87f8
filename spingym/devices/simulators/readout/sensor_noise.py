"""The noise of a charge sensor during shots: white, from a measured spectrum, 1/f, hum, a fluctuator and jumps."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.random import Generator
from scipy import fft

from spingym.errors import InputError
from spingym.scans import Axis, Floats, Scan

from .._noise import Fluctuator
from ._blips import white_sigma

# Coloured noise is drawn in records of up to this many samples, which bounds its memory and sets its slowest part.
_RECORD = 2**18


def coloured_noise(rng: Generator, spectrum: Scan, count: int, samples: int, sample_time: float) -> Floats:
    """Return rows of Gaussian noise with a one-sided power spectral density, by equation 4 of Struck et al.

    `spectrum` holds the density (signal² per Hz) against frequency. Beyond its ends it keeps their values.
    """
    spectrum = spectrum.ascending()
    if spectrum.ndim != 1 or len(spectrum.x) < 2 or not np.all(np.isfinite(spectrum.values) & (spectrum.values >= 0)):
        raise InputError("A spectrum needs a finite power density, zero or above, at two or more frequencies.")
    rows = max(1, min(count, _RECORD // samples))
    # A record repeats after its length, so it is made longer than what is cut from it.
    length = fft.next_fast_len((rows + 8) * samples, real=True)
    edges = (np.arange(length // 2 + 2) - 0.5) / (length * sample_time)
    # Each frequency gets the power of its whole bin, so that a narrow line keeps its strength.
    grid = np.union1d(edges, spectrum.x.values)
    density = np.interp(grid, spectrum.x.values, spectrum.values)
    power = np.append(0.0, np.cumsum(np.diff(grid) * (density[1:] + density[:-1]) / 2))
    gains = np.sqrt(np.diff(np.interp(edges, grid, power)) * length / 2)
    records = [
        fft.irfft(fft.rfft(rng.standard_normal(length)) * gains, length)[: rows * samples]
        for _ in range(math.ceil(count / rows))
    ]
    return np.concatenate(records).reshape(-1, samples)[:count]


@dataclass(frozen=True)
class SensorNoise:
    """Noise in units of half the step between the two levels. Its parts add up.

    Attributes:
        r: of white noise, as Struck et al. define it: the mean over one blip's usual length has variance 1/r.
        spectrum: a measured power spectral density, in half-steps² per Hz.
        pink: the amplitude of 1/f noise at 1 Hz, per root hertz. It levels off below 1 Hz.
        hum: the amplitude of a sine whose phase differs from shot to shot.
        hum_frequency: (Hz).
        fluctuator: the height of a charge trap's jumps.
        fluctuator_dwell: its mean time (s) in either state.
        jumps: the standard deviation of each shot's own offset.
    """

    r: float = math.inf
    spectrum: Scan | None = None
    pink: float = 0.0
    hum: float = 0.0
    hum_frequency: float = 50.0
    fluctuator: float = 0.0
    fluctuator_dwell: float = 0.01
    jumps: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name != "spectrum"):
            value = getattr(self, name)
            positive = name in ("r", "fluctuator_dwell")
            if not (value > 0 if positive else 0 <= value < math.inf):
                raise InputError(
                    f"The noise's {name} is {value}, but must be {'above zero' if positive else 'zero or more'}."
                )

    def draw(self, rng: Generator, count: int, samples: int, sample_time: float, blip_time: float) -> Floats:
        """Return one row of noise a shot. `blip_time` is the mean length (s) of a blip, to which `r` refers."""
        noise = white_sigma(self.r, blip_time / sample_time) * rng.standard_normal((count, samples))
        noise += self.jumps * rng.standard_normal((count, 1))
        if self.spectrum is not None:
            noise += coloured_noise(rng, self.spectrum, count, samples, sample_time)
        if self.pink:
            frequencies = np.geomspace(1.0, max(0.5 / sample_time, 2.0), 200)
            pink = Scan(self.pink**2 / frequencies, (Axis("frequency", frequencies),))
            noise += coloured_noise(rng, pink, count, samples, sample_time)
        if self.hum:
            turns = self.hum_frequency * sample_time * np.arange(samples) + rng.random((count, 1))
            noise += self.hum * np.sin(2 * np.pi * turns)
        if self.fluctuator:
            states = Fluctuator(rng, self.fluctuator_dwell).at(np.arange(noise.size) * sample_time)
            noise += self.fluctuator * (states.reshape(noise.shape) - 0.5)
        return noise
