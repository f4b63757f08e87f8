"""What counts as a qubit. These are the goals' terms."""

# A spot is blockaded if a flipped spin adds a charge to at least this share of the pulse cycles.
LEAST_CONTRAST = 0.1
# A burst must flip the spin more often than not.
LEAST_FLIP = 0.5
# A Rabi frequency that is right to this share gives a pi pulse that flips 97% of the spins.
RABI_TOLERANCE = 0.1
