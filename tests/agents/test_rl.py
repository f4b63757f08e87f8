"""The shipped policies."""

import pytest

from spingym.envs import SearchTask, task_class, task_names
from spingym.experiments import pair, play


@pytest.mark.parametrize("name", [name for name in task_names() if issubclass(task_class(name), SearchTask)])
def test_each_search_gets_its_own_policy_which_succeeds(name):
    env, agent = pair(name, "rl")
    assert any(play(env, agent, seed).outcome.verdict == "success" for seed in range(3))
    assert agent._policy.card["env"] == name
