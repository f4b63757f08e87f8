"""Let QArray's own solver find the charge states."""

import contextlib
import importlib
import io
from types import ModuleType
from typing import Any

import numpy as np

from spingym.errors import InputError, UnknownNameError
from spingym.scans import Floats

# The first is ours, and the default.
SOLVERS = ("compiled", "qarray")
# A user's model chooses its solver by these attributes.
_SETTINGS = ("algorithm", "implementation", "threshold", "max_charge_carriers", "batch_size", "polish")


def import_qarray(purpose: str) -> ModuleType:
    """Return QArray, or say that `purpose` needs it."""
    try:
        return importlib.import_module("qarray")
    except ImportError as error:
        raise InputError(
            f"{purpose} needs QArray, which is not installed. It has wheels for Python 3.11 and 3.12, but not for "
            "Intel Macs. Run `pip install qarray` under such a Python, or use the built-in model and solver."
        ) from error


def check_solver(solver: str) -> None:
    """Refuse a solver that does not exist."""
    if solver not in SOLVERS:
        raise UnknownNameError.among("solver", solver, SOLVERS)


class QArraySolver:
    """A QArray `DotArray` with a model's capacitances, whose gates each induce charge on one dot.

    Noise and drift have no place in QArray, so they reach it as part of those induced charges.

    Args:
        charging: the charging matrix (eV).
        like: a user's QArray model, whose choice of algorithm is kept.
    """

    def __init__(self, charging: Floats, like: Any = None) -> None:
        self._capacitances = np.linalg.inv(charging)
        settings = {name: getattr(like, name) for name in _SETTINGS if hasattr(like, name)}
        # QArray's tolerances suit capacitances of order one, and a common factor changes no ground state.
        scaled = self._capacitances / self._capacitances.max()
        maxwell = np.where(np.abs(scaled) > 1e-12, (scaled + scaled.T) / 2, 0.0)
        # QArray prints its advice on solvers, and standard output may have to be JSON alone.
        with contextlib.redirect_stdout(io.StringIO()):
            self._array = import_qarray("solver=qarray").DotArray(
                cdd=maxwell, cgd=np.eye(len(charging)), charge_carrier="electrons", T=0.0, **settings
            )

    def ground_states(self, potentials: Floats, levels: Floats | None) -> Floats:
        """Return the occupation of lowest energy for each row of potentials (eV)."""
        if levels is not None:
            raise InputError(
                "QArray's capacitances are constant, so solver=qarray cannot give a chip uneven or shrinking cells, "
                "which many wild chips have. Use the default solver."
            )
        return np.rint(np.asarray(self._array.ground_state_open(potentials @ self._capacitances), dtype=float))
