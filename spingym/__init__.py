"""Tune semiconductor spin-qubit devices."""
