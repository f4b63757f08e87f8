"""The donor judge, against what long traces show."""

from dataclasses import replace

import numpy as np
import pytest

import spingym
from spingym.devices import Guard, Trace
from spingym.devices.simulators.donor import DonorSimulator
from spingym.envs import Claim


def one_donor(log_odds, rate=1e4, island_offset=0.0):
    """A device whose only donor, at the working point, is loaded with these odds and moves the SET off its peak."""
    model = DonorSimulator(0, "easy").truth.model
    changes = {"lever_arms": model.lever_arms[:1], "tunnel_rates": np.array([rate]), "shifts": np.array([0.25])}
    changes |= {"levels": np.array([-log_odds * model.thermal_energy]), "island_offset": island_offset}
    return DonorSimulator(0, "easy", replace(model, **changes))


def verdict(simulator):
    env = spingym.make("DonorTuneUp", device=simulator)
    env.reset()
    env.step(Claim(simulator.description.named(simulator.truth.model.reference)))
    return env.outcome().verdict


@pytest.mark.parametrize("log_odds", [-0.6, -0.25, 0.0, 0.25, 0.6, 3.0])
def test_the_verdict_follows_the_time_in_each_level(log_odds):
    simulator = one_donor(log_odds)
    judged = verdict(simulator)
    trace = Guard(simulator).measure(Trace(1.0)).values
    imbalance = abs(2 * np.mean(trace > np.mean(np.quantile(trace, [0.01, 0.99]))) - 1)
    assert imbalance == pytest.approx(abs(np.tanh(log_odds / 2)), abs=0.05)
    assert judged == ("success" if imbalance < 0.2 else "false_claim")


@pytest.mark.parametrize("changes", [{"rate": 150.0}, {"rate": 3e5}, {"island_offset": 0.625}])
def test_a_balanced_donor_that_is_too_slow_too_fast_or_unseen_is_a_false_claim(changes):
    assert verdict(one_donor(0.0, **changes)) == "false_claim"
