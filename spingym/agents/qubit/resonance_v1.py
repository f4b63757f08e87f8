"""The recipes of `Resonance-v1`: find the readout segment by two maps, and go on as for `Resonance`."""

from dataclasses import replace

from numpy.random import Generator

from spingym.devices import Plan
from spingym.envs import Briefing, Claim
from spingym.envs.qubit import Resonance

from ._fast import FastResonance
from ._published import PublishedResonance


def _surveyed(briefing: Briefing) -> Plan[Briefing]:
    """Return the briefing with the hints that `Resonance` would have given, as measured."""
    hints = yield from Resonance().survey(briefing.description, briefing.start)
    return replace(briefing, hints=hints)


class FastResonanceV1(FastResonance):
    """Map the pair without and with the pulse, and then run `FastResonance` on its readout segment."""

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Find the spin of the pair near the start, and claim a pi pulse."""
        return (yield from super().plan((yield from _surveyed(briefing)), rng))


class PublishedResonanceV1(PublishedResonance):
    """Map the pair without and with the pulse, and then run `PublishedResonance` on its readout segment."""

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Find the spin of the pair near the start, and claim a pi pulse."""
        return (yield from super().plan((yield from _surveyed(briefing)), rng))
