"""Compare a `DonorBalance` step, with its trace and score, with numpy drawing the trace's 15,000 normals."""

import time

import numpy as np

import spingym


def main():
    env, rng = spingym.make("DonorBalance"), np.random.default_rng(0)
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


if __name__ == "__main__":
    main()
