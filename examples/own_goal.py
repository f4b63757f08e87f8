"""A goal of your own. From this folder: spingym bench --env own_goal:Nanoampere --agent bayes --agent random

It prints:

    success, judged by measurement
"""

import math

from spingym.devices import Point
from spingym.devices.simulators.donor import DonorSimulator
from spingym.envs import Goal, Reading, SearchTask, register_task
from spingym.experiments import pair, play
from spingym.experiments.contracts import check_task

WANTED = 1e-9  # A


class CurrentGoal(Goal):
    def probe(self, point):
        current = float((yield Point(at=point)).values)
        decades = abs(math.log10(max(abs(current), 1e-15) / WANTED))
        return Reading(score=min(decades / 3, 1.0), done=decades < 0.1)


@register_task
class Nanoampere(SearchTask):
    """Close one barrier until 1 nA flows. With no judge, a fresh measurement grades the claim."""

    budget = 300.0
    controls = ("LB",)

    def simulator(self, rng, difficulty):
        simulator = DonorSimulator(rng, difficulty)
        simulator.place(simulator.description.vector({"TG": 2.0, "LB": 2.0, "RB": 2.0, "bias": 1e-3}))
        return simulator

    def goal(self, briefing):
        return CurrentGoal({"LB": (0.0, briefing.start["LB"])})


if __name__ == "__main__":
    check_task(Nanoampere)
    outcome = play(*pair("Nanoampere", "bayes")).outcome
    print(f"{outcome.verdict}, judged by {outcome.judged_by}")
