"""The four classifiers, each loaded on first use: arrays of readings in, a probability out."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from spingym.errors import InputError
from spingym.scans import Floats

from .._runtime import open_network
from . import inputs

VERSION = 1
SHIPPED = Path(__file__).parent
COULOMB_PEAKS, REGIME, SWITCH, BLOCKADE = KINDS = ("coulomb-peaks", "regime", "switch", "blockade")


def weights_name(kind: str) -> str:
    """Return the name of a classifier's file."""
    return f"{kind}.onnx"


class Classifiers:
    """The classifiers in a folder that `spingym train` wrote. The shipped ones stand in for any that it lacks.

    Each method takes finite readings on an even grid, of any sign, scale and offset, that are not all the same.

    Args:
        folder: that folder. By default, the shipped classifiers.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self._folder = SHIPPED if folder is None else Path(folder)
        if not any(os.path.isfile(self._folder / weights_name(kind)) for kind in KINDS):  # noqa: PTH113
            names = ", ".join(map(weights_name, KINDS))
            raise InputError(f"{self._folder} holds none of {names}. Give the folder that `spingym train` wrote.")

    def coulomb_peaks(self, line: Floats) -> float:
        """Return the chance that a plunger line crosses a Coulomb peak."""
        features = inputs.line_features(line)[np.newaxis].astype(np.float32)
        return float(np.clip(self._forest.run(None, {"input": features})[0].item(), 0, 1))

    def double_dot(self, image: Floats) -> float:
        """Return the chance that a plunger map shows a double dot."""
        return _vote(self._regime, inputs.regime_input(image), transposed=True)

    def switch(self, image: Floats) -> float:
        """Return the chance that a charge switched while one pair was scanned, row by row."""
        return _vote(self._switch, inputs.switch_input(image), transposed=False)

    def blockade(self, zero: Floats, finite: Floats) -> float:
        """Return the chance that a pair is blockaded, from scans of one frame at zero and at a finite field."""
        return _vote(self._blockade, inputs.blockade_input(zero, finite), transposed=True)

    def _open(self, kind: str) -> Any:
        own = self._folder / weights_name(kind)
        return open_network(own if own.exists() else SHIPPED / own.name, kind, VERSION)

    @cached_property
    def _forest(self) -> Any:
        return self._open(COULOMB_PEAKS)

    @cached_property
    def _regime(self) -> Any:
        return self._open(REGIME)

    @cached_property
    def _switch(self) -> Any:
        return self._open(SWITCH)

    @cached_property
    def _blockade(self) -> Any:
        return self._open(BLOCKADE)


def _vote(network: Any, image: Floats, *, transposed: bool) -> float:
    """Average over mirror images, so that the answer depends neither on gate polarity nor on the order of the axes."""
    views = [image, image[:, ::-1], image[:, :, ::-1], image[:, ::-1, ::-1]]
    views += [view.swapaxes(1, 2) for view in views if transposed]
    return float(expit(network.run(None, {"input": np.array(views, np.float32)})[0].mean()))
