"""Compare `bayes` with scikit-optimize's `gp_minimize`: CPU time for 50 calls in 7 dimensions, and success."""

import argparse
import time
import warnings

import numpy as np
from gymnasium.spaces import Box
from skopt import gp_minimize
from threadpoolctl import threadpool_limits

import spingym
from spingym.agents import BayesAgent
from spingym.experiments import play

CALLS, DIMENSIONS = 50, 7


def bowl(point):
    return float(np.mean((np.asarray(point) - np.linspace(-0.5, 0.5, DIMENSIONS)) ** 2))


def peer(function, seed, stop=None):
    with warnings.catch_warnings(action="ignore"):
        box = [(-1.0, 1.0)] * DIMENSIONS
        return gp_minimize(function, box, n_calls=CALLS, acq_func="EI", random_state=seed, callback=stop).fun


def ours(function, seed):
    agent, scores = BayesAgent(), [1.0]
    agent.reset(None, Box(-1, 1, (DIMENSIONS,)), np.random.default_rng(seed))
    for _ in range(CALLS):
        scores.append(function(agent.act({"point": np.zeros(DIMENSIONS), "score": scores[-1:]}, {})))
    return min(scores)


def peer_succeeds(env, seed):
    env.reset(seed=seed)
    over = False

    def score(point):
        nonlocal over
        observation, _, terminated, truncated, _ = env.step(point)
        over = terminated or truncated
        return float(observation["score"][0])

    peer(score, seed, stop=lambda _: over)
    return env.outcome().verdict == "success"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="DonorBalance episodes; each takes the peer ~10 s")
    seeds = range(parser.parse_args().seeds)
    seconds = {}
    for name, search in (("bayes", ours), ("gp_minimize", peer)):
        started = time.process_time()
        best = [search(bowl, seed) for seed in range(3)]
        seconds[name] = (time.process_time() - started) / len(best)
        print(f"{name}: {seconds[name]:.2f} s for {CALLS} calls; median best on a bowl {np.median(best):.5f}")
    print(f"bayes takes {seconds['gp_minimize'] / seconds['bayes']:.0f} times less CPU time")
    env = spingym.make("DonorBalance")
    wins = sum(play(env, BayesAgent(), seed).outcome.verdict == "success" for seed in seeds)
    peer_wins = sum(peer_succeeds(env, seed) for seed in seeds)
    print(f"DonorBalance (simulated), successes in {len(seeds)} seeds: bayes {wins}, gp_minimize {peer_wins}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
