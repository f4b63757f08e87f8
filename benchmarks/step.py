"""Compare the speed of the environments with that of a peer in the same run, in CPU time.

A `DonorBalance` step, with its trace and score, is compared with numpy drawing the trace's 15,000 normals. Each batched
vector of 64 is compared with Gymnasium's sync vector of the ordinary environment, resets included.
"""

import argparse
import time

import gymnasium
import numpy as np

import spingym

# The ids that are batched, and what their agents observe.
BATCHED = {"DonorBalance": "features", "TriangleShape": "features", "VirtualGates": "scan"}
# Two whole episodes of the longest goal, with the resets that follow them.
STEPS = 102


def compare_one_step():
    env = spingym.make("DonorBalance")
    rng = np.random.default_rng(0)
    stepping = drawing = 0.0
    # The first episode loads the compiled kernels, and is not counted.
    for seed in range(-1, 100):
        env.reset(seed=abs(seed))
        over = False
        while not over:
            action = rng.uniform(-1, 1, 7).astype(np.float32)
            started = time.process_time()
            over = any(env.step(action)[2:4])
            stepped = time.process_time()
            rng.standard_normal(15_000)
            if seed >= 0:
                drawing += time.process_time() - stepped
                stepping += stepped - started
    print(f"A DonorBalance step, confirmations included, takes {stepping / drawing:.1f} times as long as the draw")


def steps_a_second(envs):
    """Return the probes a second at random points. A step that only resets an episode costs time but does not count."""
    envs.action_space.seed(0)
    # This loads the compiled kernels and the networks.
    envs.reset(seed=1000)
    envs.step(envs.action_space.sample())
    started = time.process_time()
    envs.reset(seed=0)
    probes = sum(np.count_nonzero(envs.step(envs.action_space.sample())[0]["steps_left"] < 1) for _ in range(STEPS))
    return probes / (time.process_time() - started)


def compare_vectors(sync_envs):
    for name, observe in BATCHED.items():
        batched = steps_a_second(gymnasium.make_vec(f"spingym/{name}-v0", 64, observe=observe))
        sync = steps_a_second(gymnasium.make_vec(f"spingym/{name}-v0", sync_envs, "sync"))
        print(
            f"{name}, observe={observe}: {batched:,.0f} steps a second against {sync:,.0f}, {batched / sync:.0f} times"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sync-envs", type=int, default=64, help="Copies in the sync vector. Fewer are as fast a step."
    )
    arguments = parser.parse_args()
    compare_one_step()
    compare_vectors(arguments.sync_envs)
