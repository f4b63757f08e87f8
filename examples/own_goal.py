"""A goal of your own, on the donor simulator: the top of a Coulomb peak."""

from spingym.devices import Point
from spingym.devices.simulators import DonorSimulator
from spingym.envs import Goal, Reading, SearchTask, register_task
from spingym.experiments import pair, play

ENOUGH = 1.2e-10  # A


class PeakGoal(Goal):
    def probe(self, point):
        current = float((yield Point(at=point)).values)
        return Reading(score=1 / (1 + abs(current) / ENOUGH), done=current > ENOUGH)


@register_task
class PeakTop(SearchTask):
    """Find a Coulomb peak on the plunger. With no judge, a fresh measurement grades the claim."""

    budget = 60.0
    controls = ("PL",)

    def simulator(self, rng, difficulty):
        simulator = DonorSimulator(rng, difficulty)
        simulator.place(simulator.truth.model.reference)
        return simulator

    def goal(self, briefing):
        return PeakGoal({"PL": (briefing.start["PL"] - 0.05, briefing.start["PL"] + 0.05)})


if __name__ == "__main__":
    print(play(*pair("PeakTop", "bayes")).outcome.verdict)
