"""The levels, noise and tunnel rates of a readout, and their estimate from unlabelled shots."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spingym.errors import InputError
from spingym.scans import Floats, Scan

from .rows import as_rows, binned, pieces, spread_over, unbinned

if TYPE_CHECKING:
    from ._blip_model import BlipModel

# The work on a shot grows with the square of its length, so longer ones are binned.
MOST_BINS = 1024
# A fit reads this many bins at most, which is 2,000 of the paper's shots. More would only cost time.
_FIT_BINS = 1_000_000
# However short the shots, it reads no more of them than this.
_MOST_FIT_SHOTS = 4000


@dataclass(frozen=True)
class Calibration:
    """What a classifier must know of a readout. `calibrate` estimates it, or give the true values yourself.

    Attributes:
        occupied: the signal while the dot holds its electron.
        empty: the signal during a blip. It may lie on either side.
        noise: the standard deviation of one sample.
        tunnel_out_rate: at which spin up leaves, per unit of time.
        tunnel_in_rate: at which the empty dot fills.
        sample_time: between two samples.
        spin_up: the share of spin up that is expected before a shot is seen.
    """

    occupied: float
    empty: float
    noise: float
    tunnel_out_rate: float
    tunnel_in_rate: float
    sample_time: float = 1.0
    spin_up: float = 0.5
    # Only `calibrate` knows the noise's spectrum and the baseline's shape, and for which length of shot.
    _model: "BlipModel | None" = field(default=None, repr=False, compare=False)
    _samples: int | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.step) and self.step):
            raise InputError(f"The levels {self.occupied} and {self.empty} must be finite and differ.")
        for name in ("noise", "tunnel_out_rate", "tunnel_in_rate", "sample_time"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"The calibration's {name} is {getattr(self, name)}, but must be above zero.")
        if not 0 < self.spin_up < 1:
            raise InputError(f"The expected share of spin up is {self.spin_up}, but must lie between 0 and 1.")

    @property
    def step(self) -> float:
        """What a blip adds to the signal."""
        return self.empty - self.occupied

    @property
    def r(self) -> float:
        """The power signal-to-noise ratio over one mean blip, as Struck et al. define it, if the noise were white."""
        return (self.step / 2 / self.noise) ** 2 / (self.tunnel_in_rate * self.sample_time)

    def _baseline(self, samples: int) -> Floats:
        """Return a shot with no blip and no noise. It is flat, unless shots of this length showed a shape."""
        if self._model is None or samples != self._samples:
            return np.full(samples, self.occupied)
        return unbinned(self._model.baseline, bin_width(samples), samples)


def bin_width(samples: int) -> int:
    """Return how many samples the robust filter averages into one bin."""
    return math.ceil(samples / MOST_BINS)


def calibrate(shots: ArrayLike | Scan, sample_time: float = 1.0, polarity: int | None = None) -> Calibration | None:
    """Estimate levels, noise and rates from unlabelled shots of the read stage.

    Args:
        shots: one a row, in any scale and with any offset. Of many, a few thousand are read.
        sample_time: between two samples. Rates are per this unit.
        polarity: 1 if a blip raises the signal and -1 if it lowers it. By default the shots decide.

    Returns:
        The levels and the noise in the signal's unit and the tunnel rates, or None if the shots hold no blips.
    """
    if polarity not in (None, 1, -1):
        raise InputError(f"The polarity is {polarity!r}, but must be 1 (blips rise) or -1 (blips fall).")
    if not 0 < sample_time < math.inf:
        raise InputError(f"The time between samples is {sample_time}, but must be above zero.")
    # This loads numba, which takes a second.
    from ._blip_fit import fit_blips

    rows = as_rows(shots)
    width = bin_width(rows.shape[1])
    chosen = spread_over(len(rows), min(_MOST_FIT_SHOTS, _FIT_BINS * width // rows.shape[1]))
    parts = (rows[part] for part in np.array_split(chosen, min(len(chosen), width)))
    bins = np.concatenate([binned(piece[measured], width) for part in parts for _, piece, measured in pieces(part)])
    if not len(bins):
        raise InputError("No shot holds readings: all are NaN for more than half of the window.")
    fit = fit_blips(bins, polarity, np.random.default_rng(0))
    if fit is None:
        return None
    model, noise = fit
    occupied = float(model.baseline.mean())
    return Calibration(
        occupied=occupied,
        empty=occupied + model.step,
        noise=noise * math.sqrt(width),
        tunnel_out_rate=model.out / (width * sample_time),
        tunnel_in_rate=model.back / (width * sample_time),
        sample_time=sample_time,
        spin_up=model.share,
        _model=model,
        _samples=rows.shape[1],
    )
