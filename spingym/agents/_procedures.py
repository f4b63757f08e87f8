"""Procedures that can be imported from `spingym.agents` too."""

from spingym.procedures import measure_pinch_off as measure_pinch_off
