"""The spin readout environment."""

import math
from collections.abc import Mapping

from numpy.random import Generator

from spingym.devices import Description, Device, Plan, Stage
from spingym.devices.simulators.readout import ReadoutSimulator
from spingym.errors import LimitError
from spingym.procedures.readout.confirmation import confirm_readout
from spingym.procedures.readout.criteria import GATES, needed_amplitude, read_gate
from spingym.procedures.readout.tunnel_rate import measure_tunnel_rates

from .._actions import Claim
from .._task import Briefing, SearchTask
from ..judges import Judge, ReadoutJudge
from .goal import ReadoutGoal, surveyed_rates


class SpinReadout(SearchTask):
    """Tune the read level and the window of Elzerman spin readout for the highest visibility.

    Start: a quantum dot within 2 mV of its first transition. On a donor device or on hardware, the present voltages,
    such as those that `DonorTuneUp` claims. A few pulse cycles first measure the tunnel rate, and which way
    the gate loads the dot.

    Action: the read level, within ±6 mV of the start on the plunger `P` (on a donor device, `DFL`), and `log_window`,
    the decimal logarithm of the window in seconds, from half a period of the bandwidth to 1 s. A claim gives the
    level as a control, and the `window` (s) as a value.

    Observation: the `score`, 1 less the visibility that 200 shots show; the chance of a blip within the window for a
    freshly loaded spin (`blip_share`) and for spin down (`dark_share`); the share of shots with a blip at any time
    (`stage_share`), which is 1 at too empty a level, about a half at a good one and 0 at too full a one; and the
    surveyed `log_tunnel_rate` (of Hz).

    Reward: minus the score.

    End: a point that a fit to all shots puts within 0.03 of the best, once more shots confirm it; 50 steps; or 20
    minutes of lab time.

    Success: the true visibility is within 0.03 of the best in the box, and at least 0.2. It counts thermal blips,
    relaxation, and blips too short to be seen in the sensor's noise. At `hard`, some dots tunnel too fast to be read.
    """

    budget = 1200.0
    hints = ("log_tunnel_rate", "log_emptying_rate", "loading_sign")

    def simulator(self, rng: Generator, difficulty: str) -> Device:
        """Draw a quantum dot."""
        return ReadoutSimulator(rng, difficulty)

    @property
    def judge(self) -> Judge:
        """Grades claims on the dot and on the donor device."""
        return ReadoutJudge()

    def survey(self, description: Description, start: Mapping[str, float]) -> Plan[Mapping[str, float]]:
        """Measure the tunnel rates and the carriers' sign."""
        yield Stage("survey")
        rates = yield from measure_tunnel_rates(description, start)
        return {
            "log_tunnel_rate": math.log10(rates.rate),
            "log_emptying_rate": math.log10(rates.emptying),
            "loading_sign": rates.loading_sign,
        }

    def goal(self, briefing: Briefing) -> ReadoutGoal:
        """Return the goal around the start."""
        return ReadoutGoal.of(briefing)

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Fit the mean of fresh shots around the claim, which needs no blip detector, and compare it with the best."""
        window = claim.values.get("window", 0.0)
        level = {**briefing.start, **claim.controls}[read_gate(briefing.description)]
        if not window > 0:
            return False
        try:
            return (
                yield from confirm_readout(
                    briefing.description, briefing.start, surveyed_rates(briefing), level, window
                )
            )
        except LimitError:
            # The pulses cannot reach the transition from a claim this far outside the box.
            return False

    def lacks(self, description: Description) -> list[str]:
        """Return what a device still needs for shots."""
        lacking = [] if description.digitiser else ["a digitiser for shots"]
        if not description.pulses:
            lacking.append("a generator of pulse sequences ([pulses] in a device file)")
        if (gate := read_gate(description)) not in description.names:
            return [*lacking, f"a control called {' or '.join(GATES)}"]
        fast = description.control(gate).fast
        needed = needed_amplitude(description)
        if fast is None or fast.amplitude < needed:
            lacking.append(f"a fast line of ±{needed:.3g} V on {gate}, or a smaller scale read_reach")
        return lacking
