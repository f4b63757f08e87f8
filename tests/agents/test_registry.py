"""Agents by name."""

import sys

import pytest

from spingym.agents import PlanAgent, RandomAgent, make_agent, register_recipe
from spingym.devices import NotTunable
from spingym.envs import task_class, task_names
from spingym.errors import InputError
from spingym.experiments import pair, play

OWN_AGENT = """
class Corner:
    def __init__(self, where=0.0):
        self.where = where
    def reset(self, observation_space, action_space, rng):
        self.shape = action_space.shape
    def act(self, observation, info):
        return [self.where] * self.shape[0]
"""


@pytest.mark.parametrize("name", task_names())
@pytest.mark.parametrize("agent", ["random", "bayes", "hill", "optuna", "rl", "staged", "staged:search=random"])
def test_every_agent_plays_every_environment(name, agent):
    # Whole episodes of these are slow to compute. Each is cut off after a few of the agent's own choices.
    budgets = {"QubitTuneUp": 3 * 3600, "VirtualGates": 2, "ChargeState": 2, "DriftLock": 6}
    budget = (budgets | {"TunnelCoupling": 18, "ArrayTuneUp": 70}).get(name)
    outcome = play(*pair(name, agent, max_lab_time=budget), seed=1).outcome
    assert outcome.steps > 0
    assert outcome.lab_seconds > 0


def test_a_search_agent_on_a_tune_up_is_the_published_recipe():
    agents = ("hill:step=0.3", "staged:recipe=published,confirm=true,search=hill,search.step=0.3", "hill")
    short, long, other = (play(*pair("DonorTuneUp", agent)).outcome for agent in agents)
    assert short == long != other


def test_a_users_agent_comes_from_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "corner_agent.py").write_text(OWN_AGENT)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert make_agent("corner_agent:Corner:where=0.5", "DonorBalance").where == 0.5
    assert type(make_agent("staged:search=corner_agent:Corner", "DonorTuneUp").search).__name__ == "Corner"


def test_a_class_or_an_instance_is_an_agent():
    instance = RandomAgent()
    assert make_agent(instance, "DonorBalance") is instance
    assert isinstance(make_agent(RandomAgent, "DonorBalance"), RandomAgent)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("bayse", "Did you mean 'bayes'"),
        ("bayse:xi=1", "Did you mean 'bayes'"),
        ("bayes:intial=3", "Did you mean 'initial'"),
        ("bayes:initial=many", "whole number"),
        ("bayes:initial=0", "above 0"),
        ("staged:recipe=publishd", "Did you mean 'published'"),
        ("staged:recipy=fast", "Did you mean 'recipe'"),
        ("staged:search=randm", "Did you mean 'random'"),
        ("staged:search=staged", "no search agent"),
        ("staged:recipe=published,visit=al", "Did you mean 'all'"),
        ("optuna:sampler=tpee", "Did you mean 'tpe'"),
        ("no_such_module:Agent", "Cannot import"),
        ("json:JSONDecodr", "Did you mean 'JSONDecoder'"),
        ("json:JSONDecoder", "is not an agent"),
    ],
)
def test_a_bad_agent_gets_a_remedy(agent, message):
    with pytest.raises(InputError, match=message):
        make_agent(agent, "DonorTuneUp")


def test_the_tuned_defaults_of_bayes_stay_out_of_a_published_recipe():
    def lengths(*agents):
        return {make_agent(agent, "DonorTuneUp").search._length for agent in agents}

    assert lengths("bayes", "bayes:xi=0.1", "staged:recipe=published", "staged:recipe=published,search=bayes") == {1}
    assert lengths("bayes:length=0.5", "staged:recipe=published,search=bayes,search.length=0.5") == {0.5}
    assert lengths("staged:search=bayes") == {make_agent("bayes", "DonorBalance")._length} != {1}


class Quitter(PlanAgent):
    def __init__(self, words: int = 1):
        self.words = words

    def plan(self, briefing, rng):
        yield from ()
        raise NotTunable("no " * self.words)


def test_a_registered_recipe_plays_with_its_options_and_leaves_the_default(own_registries):
    register_recipe("DonorBalance", "quit", Quitter)
    assert play(*pair("DonorBalance", "staged:recipe=quit,words=2")).outcome.reason == "no no "
    assert type(make_agent("staged", "DonorBalance")).__name__ == "FastBalance"
    with pytest.raises(InputError, match="Unknown recipe"):
        make_agent("staged:recipe=quit", "DonorTuneUp")


def test_a_registered_recipe_is_the_default_of_a_task_of_your_own(own_registries):
    class Mine(task_class("DonorBalance")):
        pass

    register_recipe(Mine, "quit", Quitter)
    assert isinstance(make_agent("staged", Mine()), Quitter)
    assert type(make_agent("staged:recipe=fast", Mine())).__name__ == "FastBalance"


@pytest.mark.parametrize(
    ("name", "recipe", "message"), [("fast", Quitter, "built-in"), ("a,b", Quitter, "letters"), ("x", int, "no recipe")]
)
def test_a_bad_recipe_is_refused(name, recipe, message, own_registries):
    with pytest.raises(InputError, match=message):
        register_recipe("DonorBalance", name, recipe)
