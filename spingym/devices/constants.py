"""Physical constants."""

from scipy.constants import physical_constants

# In eV/K.
BOLTZMANN = physical_constants["Boltzmann constant in eV/K"][0]
# The Zeeman splitting (eV) for g = 2 in 1 T.
ZEEMAN = 2 * physical_constants["Bohr magneton in eV/T"][0]
# The Larmor frequency (Hz) for g = 1 in 1 T.
LARMOR = physical_constants["Bohr magneton in Hz/T"][0]
