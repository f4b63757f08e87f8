"""What a policy imitates at first: the point to go to next. A teacher may know the truth; the policy never does."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from spingym.envs import PointEnv
from spingym.envs.search import Observation
from spingym.scans import Floats

Teacher = Callable[[Observation], Floats]

# The best point is found from this many random ones for each dimension of the box.
_SAMPLES = 16
# Each round looks half as far around the best so far, so the last resolves a thirtieth of the box.
_ROUNDS = 6
# Places along a Coulomb peak, close enough that one lies within kT of a donor's transition.
_ALONG_PEAK = np.linspace(-1, 1, 81)


def teacher_for(env: PointEnv, first: Observation, rng: Generator) -> Teacher:
    """Return the teacher of an episode that has just begun. It follows the probe's advice, or else the truth."""
    if "move_x" in first:
        return lambda seen: seen["point"] + np.concatenate((seen["move_x"], seen["move_y"])).astype(float)
    if moves := sorted(key for key in first if key.startswith("move_")):
        return lambda seen: np.concatenate([seen[key] for key in moves]).astype(float)
    best = _BEST.get(env.task.name, _best_anywhere)(env, first, rng)
    return lambda seen: best


def _best_anywhere(env: PointEnv, first: Observation, rng: Generator) -> Floats:
    best: Floats = np.zeros(len(first["point"]))
    for halvings in range(_ROUNDS):
        count = _SAMPLES * len(best) // min(1 + halvings, 3)
        points = np.vstack((best, np.clip(best + rng.uniform(-1, 1, (count, len(best))) / 2**halvings, -1, 1)))
        best = min(points, key=env.true_distance)
    return best


def _best_along_peak(env: PointEnv, first: Observation, rng: Generator) -> Floats:
    """Of all balanced points, take the one on the Coulomb peak, where the signal is largest."""
    along = {"DFL": 1.0, "PL": float(first["peak_slope"][0])}
    direction = np.array([along.get(gate, 0.0) for gate in env.goal.box])
    direction /= np.abs(direction).max()
    place = 0.0
    for reach in (_ALONG_PEAK, _ALONG_PEAK[::4] / 40):
        place = min(np.clip(place + reach, -1, 1), key=lambda each: (env.true_distance(each * direction), abs(each)))
    return place * direction


def _best_drive(env: PointEnv, first: Observation, rng: Generator) -> Floats:
    """A point is judged with the field on the peak that its sweep would find, so try each spin's own field."""
    goal = env.goal
    truth = env._requests._episode.truth
    briefing = env._requests.briefing

    def missed(point: Floats) -> float:
        controls = briefing.description.vector({**briefing.start, **goal.claim(goal.point(point)).controls})[np.newaxis]
        (contrast,), pairs = truth.readout(controls)
        rabi = truth.spins.rabi_frequency(controls, pairs)
        burst = controls[0, briefing.description.index("burst")]
        return -float(contrast * np.exp(-burst / truth.spins.rabi_decay) * (np.sin(np.pi * rabi * burst) ** 2).max())

    points = [np.array([0, detuning, 0, burst]) for detuning in (-0.8, -0.5, -0.2) for burst in np.linspace(-1, 1, 15)]
    return min(points, key=missed)


_BEST = {"DonorBalance": _best_along_peak, "Resonance": _best_drive}
