"""The batched environments' short cuts keep the distributions of observations and verdicts.

Chips differ far more than two probes of one chip do. So the ordinary environment is played first, and the batch then
probes the same points of the same chips, several times each.
"""

import functools

import numpy as np

import spingym
from spingym.agents import PolicyAgent
from spingym.envs.picture import grey_images
from spingym.vector import make_vec

REPEATS = 8
STEPS = 6
# For each environment: how many chips, and the scatter that is added to a good policy's points, so that they cover both
# sides of the goal's edge.
CASES = {
    "DonorBalance": (60, 0.02),
    "DonorBalance:difficulty=hard": (24, 0.02),
    "DonorBalance:difficulty=wild": (30, 0.02),
    "TriangleShape": (40, 0.15),
    "TriangleShape:observe=scan": (24, 0.5),
    "TriangleShape:difficulty=wild": (24, 0.15),
    "VirtualGates": (40, 0.025),
    "VirtualGates:observe=scan": (24, 0.3),
    "VirtualGates:observe=scan,difficulty=wild": (24, 0.3),
}


def numbers_of(scans):
    """Return the brightness, contrast and roughness of each image."""
    scans = scans[..., 0].astype(float)
    numbers = {"brightness": scans.mean(axis=(1, 2)), "contrast": scans.std(axis=(1, 2))}
    return numbers | {f"roughness {axis}": np.abs(np.diff(scans, axis=axis)).mean(axis=(1, 2)) for axis in (1, 2)}


@functools.cache
def played(text):
    """Return the chip, the step and the point of each probe of the ordinary environment, and what it found."""
    chips, scatter = CASES[text]
    env = spingym.make(text, reward="truth")
    agent = PolicyAgent("imitation")
    rng = np.random.default_rng(0)
    probes = []
    for chip in range(chips):
        seen, info = env.reset(seed=1000 + chip)
        if env.observe != "scan":
            agent.reset(env.observation_space, env.action_space, rng)
        for step in range(STEPS):
            aim = np.zeros(env.action_space.shape) if env.observe == "scan" else agent.act(seen, info)
            point = np.clip(aim + rng.normal(0, scatter, len(aim)), -1, 1)
            before = info["lab_seconds"]
            seen, _, claimed, truncated, info = env.step(point)
            probe = {"chip": chip, "step": step, "point": point, "score": seen["score"][0], "claimed": claimed}
            probe |= {"distance": env.true_distance(point), "seconds": info["lab_seconds"] - before}
            if env.observe == "scan":
                probe |= {key: values[0] for key, values in numbers_of(seen["scan"][np.newaxis]).items()}
                probe["scan_span"] = seen["scan_span"][0]
            else:
                probe |= {name: seen[name][0] for name in env.goal.features}
            probes.append(probe)
            if claimed or truncated:
                break
    return {key: np.array([probe[key] for probe in probes]) for key in probes[0]}


def replayed(text):
    """Return what the batch finds at the same points: a row for each probe, and a column for each repeat."""
    ordinary = played(text)
    chips = CASES[text][0]
    envs = make_vec(text, chips * REPEATS)
    probes = envs._probes
    draw = getattr(probes, "draw_with_locator", probes.draw)
    for chip in range(chips):
        (start,) = draw(np.random.default_rng(np.random.default_rng(1000 + chip).integers(2**63)), 1)
        for repeat in range(REPEATS):
            probes.begin(chip * REPEATS + repeat, start)
    rng = np.random.default_rng(0)
    found = {}
    for step in np.unique(ordinary["step"]):
        now = ordinary["step"] == step
        rows = (ordinary["chip"][now, np.newaxis] * REPEATS + np.arange(REPEATS)).ravel()
        probed = probes.probe(rng, rows, ordinary["point"][now].repeat(REPEATS, axis=0))
        numbers = {"score": probed.scores, "claimed": probed.claimed, "distance": probed.distances}
        numbers["seconds"] = probed.seconds
        if probed.maps is None:
            numbers |= dict(zip(envs.goal.features, probed.features.T, strict=True))
        else:
            scans, spans = grey_images(probed.maps)
            numbers |= numbers_of(scans) | {"scan_span": spans[:, 0]}
        for key, values in numbers.items():
            found.setdefault(key, np.zeros((len(now), REPEATS)))[now] = values.reshape(-1, REPEATS)
    return found
