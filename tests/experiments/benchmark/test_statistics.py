"""Intervals, the paired test, and what the leaderboard makes of them."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binomtest, bootstrap

import spingym
from spingym.experiments._benchmark._figures import FIGURES
from spingym.experiments._benchmark._statistics import costs_differ, rate_interval
from spingym.experiments._pages._html import colour
from spingym.experiments.wording import without_numbers


def bench(agents, seeds):
    return spingym.bench(envs="toys:Valley", agents=agents, seeds=seeds, workers=1, time_limit=0, progress=False)


@pytest.mark.parametrize(("hits", "episodes"), [(0, 100), (1, 8), (3, 8), (8, 8), (120, 300)])
def test_a_rates_interval_is_the_exact_one(hits, episodes):
    assert rate_interval(hits, episodes) == pytest.approx(binomtest(hits, episodes).proportion_ci(method="exact"))


def test_a_costs_interval_agrees_with_scipy():
    rng = np.random.default_rng(1)
    seconds, success = rng.exponential(10, 300), (rng.random(300) < 0.4).astype(float)
    options = {"method": "percentile", "rng": rng, "paired": True}
    cost = bootstrap((seconds, success), lambda a, b, axis: a.sum(axis) / b.sum(axis), **options)
    columns = np.rec.fromarrays([seconds, 1 - success], names="lab,verdict")
    assert FIGURES["lab_seconds_per_success"].interval(columns) == pytest.approx(cost.confidence_interval, rel=0.02)


@pytest.mark.parametrize("devices", [8, 20, 200])
def test_equal_agents_are_told_apart_about_one_time_in_twenty(devices):
    rng = np.random.default_rng(devices)
    shape = (2, devices)
    alarms = [costs_differ(rng.exponential(10, shape), 1.0 * (rng.random(shape) < 0.7)) for _ in range(2000)]
    assert 0.02 < np.mean(alarms) < 0.07


def test_pairing_shows_a_small_gain_on_devices_that_differ_widely():
    rng = np.random.default_rng(0)
    seconds = rng.exponential(100, 20) * rng.normal([[1.0], [1.05]], 0.01, (2, 20))
    assert costs_differ(seconds, np.ones((2, 20)))
    assert not costs_differ(rng.permuted(seconds, axis=1), np.ones((2, 20)))


def test_an_agent_with_no_success_is_last_and_one_that_only_crashes_the_very_last():
    rows = bench(["toys:Faulty:above=-9", "toys:Walker:gain=0", "toys:Gambler", "toys:Walker"], "100:140").rows
    assert [(row.agent, row.rank, row.flagged, row.tied_with) for row in rows] == [
        ("toys:Walker", 1, False, None),
        ("toys:Gambler", 2, True, None),
        ("toys:Walker:gain=0", 3, False, None),
        ("toys:Faulty:above=-9", 4, False, None),
    ]
    assert [row.commonest_reason for row in rows] == [None, None, "No point passed the test in 20 steps.", None]


def test_a_flag_needs_evidence():
    (one,), (three,) = (bench("toys:Gambler", seeds).rows for seeds in ("0:1", "0:3"))
    assert (one.false_claim_rate, one.flagged) == (1, False)
    assert (three.false_claim_rate, three.flagged) == (1, True)


def test_neighbours_that_cannot_be_told_apart_are_marked(run):
    agents = ["toys:Walker", "toys:Walker:idle=1", "toys:Walker:gain=0.3"]
    result = bench(agents, "0:12")
    page = result.report.read_text("utf-8")
    assert [row.tied_with for row in result.rows] == [None, "toys:Walker", None]
    assert bench(["toys:Walker:gain=0", "toys:Walker:gain=-1"], "100:103").rows[1].tied_with == "toys:Walker:gain=0"
    assert re.findall(r"≈ \d", page) == ["≈ 2"]
    options = [f"--agent={agent}" for agent in agents]
    out = run("bench", "--env=toys:Valley", "--seeds=0:12", "--workers=1", "--time-limit=0", *options)[1]
    assert re.findall(r"(\S+) ~", out) == ["toys:Walker:idle=1"]


def test_errors_that_differ_only_in_their_numbers_are_one(toys):
    class Wild(toys.Walker):
        def act(self, observation, info):
            if self.rng.random() < 0.3:
                raise KeyError("gate")
            return self.rng.normal(0, 100, 2)

    (row,) = bench(Wild, "0:20").rows
    assert len(row.error_messages) == 2
    assert sum(row.error_messages.values()) == 20
    assert without_numbers("B1 leaks -1.5e-9 A at 1,200 mV.") == without_numbers("B1 leaks 3 A at 0.2 mV.")
    assert without_numbers("B1 leaks 3 A") != without_numbers("B2 leaks 3 A")


def test_a_row_says_how_a_policy_was_trained(toys):
    class Taught(toys.Walker):
        def reset(self, *arguments):
            super().reset(*arguments)
            self.trained_by = "imitation"

    class Recipe(toys.Walker):
        def __init__(self):
            self.gain, self.search = 1, SimpleNamespace(trained_by="reinforcement")

    assert {row.agent: row.trained_by for row in bench([Taught, Recipe, "random"], "0:2").rows} == {
        "Recipe": "reinforcement",
        "Taught": "imitation",
        "random": None,
    }


def test_no_two_series_share_a_colour():
    assert len({colour(index) for index in range(100)}) == 100
