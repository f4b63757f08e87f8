"""What users of Gymnasium and of Stable-Baselines3 expect of any environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import spingym
from spingym.agents import PlanAgent, RandomAgent
from spingym.devices import Line, Point, Sweep
from spingym.envs import Claim, GiveUp, RequestSpace, SearchTask, task_class, task_names
from spingym.envs.donor import DonorTuneUp
from spingym.envs.picture import scan_observation
from spingym.envs.registry import gymnasium_id
from spingym.errors import InputError, LimitError
from spingym.experiments import pair, play

EVERY = task_names(every_version=True)
SEARCHES = [name for name in EVERY if issubclass(task_class(name), SearchTask)]
TUNE_UPS = [name for name in EVERY if name not in SEARCHES]


def total_reward(env, agent, seed):
    observation, info = env.reset(seed=seed)
    agent.reset(env.observation_space, env.action_space, np.random.default_rng(0))
    total = 0.0
    while "verdict" not in info:
        observation, reward, *_, info = env.step(agent.act(observation, info))
        total += reward
    return total


@pytest.mark.parametrize("name", EVERY)
def test_reset_options_are_refused_and_the_last_info_has_the_verdict(name):
    env = spingym.make(name, interface="requests")
    with pytest.raises(InputError, match="dificulty"):
        env.reset(seed=300, options={"dificulty": "hard"})
    env.reset(seed=300, options={})
    assert "verdict" not in env.step(Point())[4]
    info = env.step(GiveUp("no time"))[4]
    assert (info["verdict"], info["is_success"]) == ("no_claim", False)


@pytest.mark.parametrize(("agent", "verdict"), [("rl", "success"), ("random", "no_claim")])
def test_the_last_info_of_a_search_has_the_verdict(agent, verdict):
    env, agent = pair("DonorBalance", agent)
    with pytest.raises(InputError, match="seeed"):
        env.reset(options={"seeed": 1})
    observation, info = env.reset(seed=301)
    agent.reset(env.observation_space, env.action_space, np.random.default_rng(0))
    over = False
    while not over:
        assert "is_success" not in info
        observation, _, terminated, truncated, info = env.step(agent.act(observation, info))
        over = terminated or truncated
    assert info["verdict"] == env.outcome().verdict == verdict
    assert info["is_success"] is (verdict == "success")


@pytest.mark.parametrize("name", SEARCHES)
def test_a_scan_replaces_the_advice_and_changes_nothing_else(name):
    from stable_baselines3.common.preprocessing import is_image_space

    plain, fair = spingym.make(name), spingym.make(f"{name}:observe=scan")
    assert set(fair.observation_space) == {
        *["scan", "scan_span", "score", "best_score", "point", "best_point", "steps_left"]
    }
    assert is_image_space(fair.observation_space["scan"], check_channels=True)
    plain.reset(seed=300)
    assert not fair.reset(seed=300)[0]["scan"].any()
    action = np.full(plain.action_space.shape, 0.1, np.float32)
    (told, *rest), (shown, *same) = plain.step(action), fair.step(action)
    assert shown in fair.observation_space
    assert (shown["score"], rest) == (told["score"], same)
    assert (shown["scan"].min(), shown["scan"].max()) == (0, 255)


def test_the_image_is_the_probes_map():
    env = spingym.make("VirtualGates", observe="scan")
    env.reset(seed=300)
    shown = env.step(np.zeros(2, np.float32))[0]
    values = env._requests._episode.latest.values
    assert shown["scan"][..., 0] == pytest.approx(255 * (values - values.min()) / np.ptp(values), abs=0.51)
    assert 10 ** shown["scan_span"][0] == pytest.approx(np.ptp(values), rel=1e-5)


def test_readings_of_any_shape_fill_the_image():
    step = scan_observation(np.repeat([2e-10, 3e-10], [3750, 11250]))
    assert not step["scan"][:16].any()
    assert (step["scan"][16:] == 255).all()
    assert step["scan_span"] == pytest.approx(-10)
    small = scan_observation(np.array([[0.0, 1.0], [2.0, 3.0]]))["scan"][..., 0]
    assert np.array_equal(small, np.kron([[0, 85], [170, 255]], np.ones((32, 32))))
    for blank in (None, np.empty(0), np.full((7, 9), 0.3), np.zeros(5), np.array(1.5)):
        assert not any(part.any() for part in scan_observation(blank).values())


def test_bad_values_of_observe_are_refused():
    with pytest.raises(InputError, match="Did you mean 'scan'"):
        spingym.make("DonorBalance:observe=scans")
    with pytest.raises(InputError, match="tune-up"):
        spingym.make("DonorTuneUp", observe="features")


@pytest.mark.parametrize("name", TUNE_UPS)
def test_arrays_suit_the_checker_and_flattening(name):
    env = gymnasium.make(gymnasium_id(name), interface="arrays")
    check_env(env.unwrapped, skip_render_check=True)
    flat = gymnasium.wrappers.FlattenObservation(env)
    assert flat.reset(seed=300)[0].shape == flat.observation_space.shape


@pytest.mark.parametrize("kind", RequestSpace.KINDS)
def test_every_kind_of_array_action_is_carried_out_within_the_limits(kind):
    env = spingym.make("DonorTuneUp", interface="arrays")
    rng = np.random.default_rng(0)
    for seed in range(300, 305):
        env.reset(seed=seed)
        action = rng.uniform(-1, 1, env.action_space.shape)
        action[env.parts["kind"]] = np.array(RequestSpace.KINDS) == kind
        action[env.parts["fast"]] = action[env.parts["seconds"]] = -1
        action[env.parts["at"]] *= 0.8
        observation, _, terminated, _, info = env.step(action)
        assert observation in env.observation_space
        assert "refused" not in info
        assert terminated == (kind in ("claim", "give_up"))
        assert observation["scan"].any() == (kind in ("line", "map", "trace", "shots"))
    with pytest.raises(LimitError, match="from -1 to 1"):
        env.decode(action * np.nan)


def test_a_sweep_with_no_room_to_move_is_a_point():
    env = spingym.make("DonorTuneUp", interface="arrays")
    action = np.ones(env.action_space.shape)
    action[env.parts["kind"]] = np.array(RequestSpace.KINDS) == "map"
    assert isinstance(env.decode(action), Point)


def test_a_claim_in_arrays_names_the_controls_that_it_stands_for():
    env, agent = pair("DonorTuneUp", "staged")
    found = play(env, agent, 303).outcome
    arrays = spingym.make("DonorTuneUp", interface="arrays")
    action = np.zeros(arrays.action_space.shape)
    action[RequestSpace.KINDS.index("claim")] = 1
    controls = env.description.controls
    action[arrays.parts["at"]] = [2 * (found.controls[c.name] - c.low) / (c.high - c.low) - 1 for c in controls]
    assert arrays.decode(action).controls == pytest.approx(found.controls)


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_stable_baselines_trains_on_a_tune_up(algorithm):
    import stable_baselines3

    small = {"n_steps": 8} if algorithm == "PPO" else {"buffer_size": 16, "learning_starts": 6}
    env = gymnasium.make("spingym/DonorTuneUp-v0", interface="arrays")
    model = getattr(stable_baselines3, algorithm)("MultiInputPolicy", env, batch_size=4, seed=0, **small).learn(8)
    assert len(model.ep_success_buffer) > 0


@pytest.mark.parametrize("interface", ["arrays", "requests"])
def test_an_async_vector_of_a_tune_up_gives_what_a_sync_one_does(interface):
    results = []
    for mode, settings in (("sync", {}), ("async", {"context": "spawn"})):
        envs = gymnasium.make_vec("spingym/DonorTuneUp-v0", 1, mode, settings, interface=interface)
        envs.reset(seed=300)
        action = envs.single_action_space.sample()
        if interface == "arrays":
            action[:] = -0.3
            action[RequestSpace.KINDS.index("line")] = 1
        else:
            action = {key: value * 0 for key, value in action.items()}
            action |= {
                "kind": np.int64(2),
                "points": np.array([5, 5]),
                "seconds": np.array([0.01]),
                "x": np.full(9, 1e-3),
            }
        batch = action[np.newaxis] if interface == "arrays" else {key: np.array([each]) for key, each in action.items()}
        results.append(envs.step(batch)[:2])
        envs.close()
    np.testing.assert_equal(*results)
    assert np.ptp(results[0][0]["scan" if interface == "arrays" else "values"][0])


def test_the_request_interface_can_be_flattened():
    env = gymnasium.wrappers.FlattenObservation(gymnasium.make("spingym/DonorTuneUp-v0"))
    assert env.reset(seed=300)[0]["values"].shape == (0, 1)
    assert env.step(Line(Sweep("TG", 0, 0.1, 5)))[0]["values"].shape == (5, 1)


class Guesses(PlanAgent):
    def plan(self, briefing, rng):
        yield from ()
        return Claim(briefing.start)


def test_a_tuned_device_earns_more_than_giving_up_and_a_guess_less():
    env, staged = pair("DonorTuneUp", "staged")
    env.reset(seed=303)
    quitting = env.step(GiveUp("at once"))[1]
    assert total_reward(env, staged, 303) > quitting > total_reward(env, Guesses(), 303)


def test_the_default_reward_goes_by_measurement_and_leaves_the_device_alone():
    class NeverConfirmed(DonorTuneUp):
        def confirm(self, briefing, claim):
            yield Point()
            return False

    env, staged = pair(NeverConfirmed(), "staged")
    assert total_reward(env, staged, 303) < -1
    assert env.outcome().verdict == "success"
    assert env._episode.seconds == env.outcome().lab_seconds


def test_an_inner_searchs_invalid_action_is_its_own_error():
    class OutOfTheBox(RandomAgent):
        def act(self, observation, info):
            return super().act(observation, info) + 5

    with pytest.raises(InputError, match="search agent's action is invalid") as raised:
        play(*pair("DonorTuneUp", OutOfTheBox), 303)
    assert not isinstance(raised.value, LimitError)


@pytest.mark.parametrize("name", ["ChargeState", "DriftLock"])
@pytest.mark.parametrize("agent", ["staged", "random"])
def test_a_budget_that_ends_in_the_survey_gives_no_claim(name, agent):
    outcome = play(*pair(name, agent, difficulty="wild", max_lab_time=0.01), seed=1000).outcome
    assert (outcome.verdict, outcome.reason) == ("no_claim", "The budget of 0.01 s of lab time is spent.")


def test_the_latest_scan_is_the_one_that_was_scored():
    env = spingym.make("DonorBalance")
    assert env.latest_scan is None
    env.reset(seed=1000)
    seen = env.step(np.zeros(7))[0]
    assert env.latest_scan.values.mean() == pytest.approx(seen["level"][0] * env.goal._unit, rel=1e-3)
    env.reset(seed=1000)
    assert env.latest_scan is None
