"""What counts as a qubit. These are the goals' terms."""

# A spot is blockaded if a flipped spin adds a charge to at least this share of the pulse cycles.
LEAST_CONTRAST = 0.1
LEAST_FLIP = 0.5
RABI_TOLERANCE = 0.1
