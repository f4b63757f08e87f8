"""An agent of your own. From this folder: spingym bench --env DonorBalance --agent own_agent:Shrinking

It prints:

    9 successes in 10 simulated devices
"""

import numpy as np

from spingym.experiments import pair, play
from spingym.experiments.contracts import check_agent


class Shrinking:
    """Samples around the best point so far, ever closer as its score falls."""

    def __init__(self, spread=0.075):
        self.spread = spread

    def reset(self, observation_space, action_space, rng):
        self.rng = rng

    def act(self, observation, info):
        best = observation["best_point"]
        score = observation["best_score"][0]
        spread = 1.0 if score == 1 else self.spread * score
        return np.clip(best + self.rng.normal(0, spread, best.shape), -1, 1).astype(np.float32)


if __name__ == "__main__":
    check_agent(Shrinking)
    env, agent = pair("DonorBalance", Shrinking)
    outcomes = [play(env, agent, seed).outcome for seed in range(1000, 1010)]
    print(sum(outcome.verdict == "success" for outcome in outcomes), "successes in 10 simulated devices")
