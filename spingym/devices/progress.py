"""The points of a line or map that have been taken so far, so that a sweep which is stopped loses none."""

from collections.abc import Callable, Iterable


class SweepProgress:
    """What a device has read of one DC line or map, flat, in the order of taking.

    A device with a `progress` attribute goes on after the points that are here already, and adds its own.

    Args:
        taken: the readings of an earlier try, in SI units.
        store: is given the index of the first point that has changed, and the readings from there on.
    """

    def __init__(
        self, taken: Iterable[float] = (), store: Callable[[int, list[float]], None] = lambda first, values: None
    ) -> None:
        self.values = list(taken)
        self._store = store
        self._stored = len(self.values)

    def withdraw(self, count: int) -> None:
        """Drop the last points, because the controls may not have been where they should."""
        del self.values[max(len(self.values) - count, 0) :]
        if self._stored > len(self.values):
            self._stored = len(self.values)
            self._store(self._stored, [])

    def save(self) -> None:
        """Hand over the points that are new."""
        if self._stored < len(self.values):
            self._store(self._stored, self.values[self._stored :])
            self._stored = len(self.values)
