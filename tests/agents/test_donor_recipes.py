"""Both donor recipes, judged by the simulator's truth."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from spingym.devices import DifferenceLimit, Digitiser
from spingym.devices.simulators.donor import DonorSimulator
from spingym.experiments import pair, play

PUBLISHED = "staged:recipe=published"


def outcomes(name, agent, seeds, **options):
    env, player = pair(name, agent, **options)
    return [play(env, player, seed).outcome for seed in seeds]


def seconds_per_success(results):
    return sum(result.lab_seconds for result in results) / sum(result.verdict == "success" for result in results)


def with_fault(fault):
    return next(s for seed in range(500) if (s := DonorSimulator(seed, "hard")).truth.model.fault == fault)


def test_the_fast_tune_up_beats_the_published_one():
    fast, published = (
        outcomes("DonorTuneUp", "staged", range(1000, 1040)),
        outcomes("DonorTuneUp", PUBLISHED, range(1000, 1012)),
    )
    verdicts = Counter(result.verdict for result in fast)
    assert verdicts["success"] >= 39
    assert verdicts["false_claim"] == 0
    assert seconds_per_success(published) > 5 * seconds_per_success(fast)
    assert 350 < np.median([result.lab_seconds for result in published]) < 1100


def test_the_fast_tune_up_on_hard_devices():
    results = outcomes("DonorTuneUp:difficulty=hard", "staged", range(1000, 1040))
    assert np.mean([result.verdict == "success" for result in results if result.tunable]) >= 0.94
    assert {result.verdict for result in results if not result.tunable} == {"no_claim"}


def test_the_fast_balance_takes_few_measurements():
    results = outcomes("DonorBalance", "staged", range(1000, 1040))
    successes = sum(result.verdict == "success" for result in results)
    assert successes >= 39
    assert sum(result.steps for result in results) <= 12 * successes


@pytest.mark.parametrize(
    ("agent", "fault", "reason"),
    [
        ("staged", "no turn-on", "does not turn on"),
        ("staged", "no pinch-off", "does not pinch off"),
        ("staged", "no resolvable donor", "too fast"),
        (PUBLISHED, "no turn-on", "does not turn on"),
        (PUBLISHED, "no pinch-off", "does not pinch off"),
    ],
)
def test_an_untunable_device_gets_its_reason(agent, fault, reason):
    (result,) = outcomes("DonorTuneUp", agent, [0], device=with_fault(fault))
    assert result.verdict == "no_claim"
    assert reason in result.reason


def test_visiting_every_transition_gives_the_other_claims():
    first, every = (outcomes("DonorTuneUp", f"{PUBLISHED},visit={visit}", range(3)) for visit in ("first", "all"))
    assert [result.controls for result in every] == [result.controls for result in first]
    assert 0 < sum(len(r.alternatives) for r in every) < sum(r.values["transitions"] for r in every)


@pytest.mark.parametrize(("agent", "gate"), [(f"{PUBLISHED},explore=1", "DFR"), ("staged", "DFL")])
def test_exploring_finds_a_donor_beyond_the_first_diagram(agent, gate):
    model = DonorSimulator(3).truth.model
    arms = np.tile([0.05, 0.01, 0.01, 0.02, 0.06, 0.08, 0.05, 0.05, 0.0], (len(model.levels), 1))
    levels = np.append(0.06 * 0.3, np.ones(len(model.levels) - 1))
    model = replace(model, lever_arms=arms, levels=levels, tunnel_rates=np.full(len(levels), 1e4))
    (result,) = outcomes("DonorTuneUp", agent, [0], device=DonorSimulator(3, model=model))
    assert result.verdict == "success"
    assert result.controls[gate] > 0.2


@pytest.mark.parametrize(
    "changes",
    [
        {"fast_integration": None},
        {"digitiser": Digitiser(500e3, 50e3, longest=0.03)},
        {"differences": (DifferenceLimit("TG", "LB", 1.8),)},
        {"scales": {"bias": -1e-3}},
    ],
)
def test_the_fast_recipe_adapts_to_a_plainer_rack(changes):
    def device(rng, difficulty):
        simulator = DonorSimulator(rng, difficulty)
        simulator.description = replace(simulator.description, **changes)
        return simulator

    assert (
        sum(
            result.verdict == "success"
            for result in outcomes("DonorTuneUp", "staged", range(1000, 1008), device=device)
        )
        >= 7
    )


@pytest.mark.parametrize("agent", ["staged", PUBLISHED])
def test_entering_at_the_diagram_leaves_the_set_alone(agent):
    simulator = DonorSimulator(2)
    simulator.place(simulator.truth.model.reference)
    (result,) = outcomes("DonorTuneUp", agent, [0], device=simulator, from_stage="diagram")
    assert result.verdict != "no_claim"
    assert not {"turn-on", "pinch-off"} & set(result.stage_seconds)
