"""The batched environments' short cuts keep the distributions of observations and verdicts.

Chips differ far more than two probes of one chip do. So the ordinary environment is played first, and the batch then
probes the same points of the same chips, several times each.
"""

import functools
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import ks_2samp

import spingym
from spingym.agents import PolicyAgent
from spingym.envs.picture import grey_images
from spingym.vector import make_vec

REPEATS = 8
STEPS = 6


class Case(NamedTuple):
    chips: int
    # Is added to a good policy's points, so that they cover both sides of the goal's edge.
    scatter: float
    # The largest Kolmogorov-Smirnov distance of any observed number.
    bound: float


# Beyond `lab` a batch draws a chip's drift, the sign of its offset and the size of its window anew. A pair of chips is
# then less alike, so the bound is wider.
CASES = {
    "DonorBalance": Case(60, 0.02, 0.08),
    "DonorBalance:difficulty=hard": Case(24, 0.5, 0.15),
    "DonorBalance:difficulty=wild": Case(30, 0.02, 0.2),
    "TriangleShape": Case(40, 0.15, 0.08),
    "TriangleShape:observe=scan": Case(24, 0.5, 0.08),
    "TriangleShape:difficulty=wild": Case(24, 0.15, 0.08),
    "VirtualGates": Case(40, 0.025, 0.1),
    "VirtualGates:observe=scan": Case(24, 0.3, 0.15),
    "VirtualGates:observe=scan,difficulty=wild": Case(24, 0.3, 0.22),
    "TunnelCoupling": Case(12, 0.1, 0.15),
}


def numbers_of(scans):
    """Return the brightness, contrast and roughness of each image."""
    scans = scans[..., 0].astype(float)
    numbers = {"brightness": scans.mean(axis=(1, 2)), "contrast": scans.std(axis=(1, 2))}
    return numbers | {f"roughness {axis}": np.abs(np.diff(scans, axis=axis)).mean(axis=(1, 2)) for axis in (1, 2)}


@functools.cache
def played(text):
    """Return the chip, the step and the point of each probe of the ordinary environment, and what it found."""
    chips, scatter, _ = CASES[text]
    env = spingym.make(text, reward="truth")
    agent = PolicyAgent(None if text == "TunnelCoupling" else "imitation")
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


def replayed(text, spoil=None):
    """Return what the batch finds at the same points: a row for each probe, and a column for each repeat."""
    ordinary = played(text)
    chips = CASES[text].chips
    envs = make_vec(text, chips * REPEATS)
    probes = envs._probes
    draw = getattr(probes, "draw_with_locator", probes.draw)
    for chip in range(chips):
        (start,) = draw(np.random.default_rng(np.random.default_rng(1000 + chip).integers(2**63)), 1)
        if spoil:
            spoil(start)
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


def assert_alike(text, batched):
    ordinary = played(text)
    for key in batched.keys() - {"claimed", "seconds"}:
        first, second = (values[key].astype(np.float32).ravel() for values in (ordinary, batched))
        assert ks_2samp(first, second, method="asymp").statistic < CASES[text].bound, key
    # The repeats give each probe's chance of a claim. The number of claims must be within three standard deviations.
    chances = batched["claimed"].mean(axis=1)
    assert abs(ordinary["claimed"].sum() - chances.sum()) <= 1 + 3 * np.sqrt(np.sum(chances * (1 - chances))), "claims"


def assert_as_noisy(text, batched):
    """The ordinary score lies as far from the batch's usual one as the batch's own do."""
    usual = np.median(batched["score"][:, 1:], axis=1)
    ordinary, own = (np.abs(scores - usual).mean() for scores in (played(text)["score"], batched["score"][:, 0]))
    assert 0.7 < ordinary / own < 1.4, "noise"


@pytest.mark.parametrize("text", CASES)
def test_the_same_points_of_the_same_chips_look_alike_and_are_claimed_as_often(text):
    batched = replayed(text)
    assert_alike(text, batched)
    if text in ("DonorBalance", "VirtualGates"):
        assert_as_noisy(text, batched)
    # The lab time of a batched TunnelCoupling is fitted to 4 dots, which are too slow to play here.
    if text != "TunnelCoupling":
        assert played(text)["seconds"].sum() == pytest.approx(batched["seconds"].mean(axis=1).sum(), rel=0.2)


def scaled(field, factor):
    def spoil(start):
        record = start[0] if isinstance(start, tuple) else start
        record[field] *= factor

    return spoil


@pytest.mark.parametrize(
    ("text", "spoil", "check"),
    [
        ("DonorBalance", scaled("peak", 0.8), assert_alike),
        ("DonorBalance", scaled("lever_arms", 1.2), assert_alike),
        ("DonorBalance", scaled("rates", 3.0), assert_as_noisy),
        ("VirtualGates", scaled("terms", 1.05), assert_alike),
        ("VirtualGates:observe=scan", scaled("white", 1.5), assert_alike),
    ],
)
def test_the_comparison_catches_a_batch_that_is_a_little_wrong(text, spoil, check):
    batched = replayed(text, spoil)
    with pytest.raises(AssertionError):
        check(text, batched)


def test_drawn_starts_of_a_donor_are_like_those_of_the_locator():
    probes = make_vec("DonorBalance", 1)._probes
    rng = np.random.default_rng(1000)
    located = np.array([probes.draw_with_locator(rng, 1)[0] for _ in range(100)])
    drawn = np.array([probes.draw(rng, 1)[0] for _ in range(500)])
    for field in ("levels", "rates", "shifts", "peak_slope"):
        first, second = (starts[field].reshape(len(starts), -1)[:, 0] for starts in (located, drawn))
        # Equal distributions stay under this distance in 99% of such tests.
        assert ks_2samp(first, second).statistic < 0.18, field


@pytest.mark.parametrize("name", ["TriangleShape", "VirtualGates", "TunnelCoupling"])
def test_a_seed_draws_the_same_chip_and_start_in_both(name):
    envs, env = make_vec(name, 3, reward="truth"), spingym.make(name, reward="truth")
    envs.reset(seed=1000)
    distances = envs.step(np.zeros(envs.action_space.shape))[1]
    for row in range(3):
        env.reset(seed=1000 + row)
        assert env.step(np.zeros(env.action_space.shape))[1] == pytest.approx(distances[row], abs=0.02)
