"""The contour-following measurement against a full grid, in simulated lab time and in pairs found."""

import itertools

import numpy as np

from spingym.agents.qubit import follow_contours
from spingym.devices import Guard, Map, Sweep, run_plan
from spingym.devices.simulators.qubit import QubitSimulator

WIDE = Map(Sweep("LP", -0.15, 0.15, 100), Sweep("RP", -0.15, 0.15, 100), snake=True)
NEARBY = np.array(list(itertools.product(range(-6, 7), repeat=2)))
# A pair is found if a pixel within this distance (V) of its middle reads this much (A) above the blockade.
REACH, CURRENT = 0.006, 3e-12


def main(seeds=range(100)):
    ratios, found = [], []
    for seed in seeds:
        quick, slow = QubitSimulator(seed), QubitSimulator(seed)
        model, rates = quick.truth.model, [2e9, 5e8, 2e9] * np.exp(np.random.default_rng(seed).uniform(-1, 1, 3))
        at = model.with_rates(quick.description.vector({"bias": 5e-3, "field": 0.1}, quick.position()), rates)
        quick.place(at)
        slow.place(at)
        scan = run_plan(follow_contours(WIDE), quick)
        Guard(slow).measure(WIDE)
        ratios.append(quick.clock.now() / slow.clock.now())
        middles = model.on_pair(at, np.floor(model.induced_charge(at)) + NEARBY, 1 / 3)[:, 3:5]
        for x, y in middles[(np.abs(middles) < 0.15 - REACH).all(axis=1)]:
            near = scan.values[np.ix_(np.abs(scan.y.values - y) < REACH, np.abs(scan.x.values - x) < REACH)]
            found.append(near.max() - np.median(scan.values) > CURRENT)
    print(
        f"{np.mean(ratios):.1%} of the grid's time (at most {max(ratios):.1%}); "
        f"{np.mean(found):.1%} of {len(found)} pairs found"
    )


if __name__ == "__main__":
    main()
