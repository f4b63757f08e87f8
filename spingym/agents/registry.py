"""Turn an agent's name and options into the agent that plays a task."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from spingym.devices.named_code import load_named
from spingym.envs import SearchTask, Task, task_class
from spingym.envs.options import parse_options, typed_options
from spingym.errors import InputError, UnknownNameError

from .protocol import Agent, interface_of

_SEARCH_AGENTS = {
    "random": "spingym.agents._random:RandomAgent",
    "bayes": "spingym.agents._bayes:BayesAgent",
    "hill": "spingym.agents._hill:HillAgent",
    "rl": "spingym.agents._rl:PolicyAgent",
    "optuna": "spingym.agents.optuna_search:OptunaAgent",
}

# The recipes of `staged` for each task. The first is the default.
_RECIPES = {
    "DonorBalance": {
        "fast": "spingym.agents.donor._fast:FastBalance",
        "published": "spingym.agents.donor._published:PublishedBalance",
    },
    "DonorTuneUp": {
        "fast": "spingym.agents.donor._fast:FastTuneUp",
        "published": "spingym.agents.donor._published:PublishedTuneUp",
    },
    "TriangleShape": {"fast": "spingym.agents.transport._fast_shape:FastTriangleShape"},
    "BarrierSplit": {"fast": "spingym.agents.transport._fast_split:FastBarrierSplit"},
    "Resonance": {
        "fast": "spingym.agents.qubit._fast:FastResonance",
        "published": "spingym.agents.qubit._published:PublishedResonance",
    },
    "QubitTuneUp": {
        "fast": "spingym.agents.qubit._fast:FastQubitTuneUp",
        "published": "spingym.agents.qubit._published:PublishedQubitTuneUp",
    },
    "SpinReadout": {"fast": "spingym.agents.readout._fast:FastSpinReadout"},
    "VirtualGates": {"fast": "spingym.agents.dots._fast:FastVirtualGates"},
    "ChargeState": {"fast": "spingym.agents.dots._fast:FastChargeState"},
    "DriftLock": {"fast": "spingym.agents.dots._fast:FastDriftLock"},
}

AgentSource = str | Agent | Callable[[], Agent]


def agent_summaries() -> dict[str, str]:
    """Return each built-in agent's name, with one line about it."""
    summaries = {name: str(load_named(path, "agent").__doc__).splitlines()[0] for name, path in _SEARCH_AGENTS.items()}
    return summaries | {"staged": "A lab procedure for each environment: recipe=fast (the default) or published."}


def make_agent(agent: AgentSource, task: Task | str) -> Agent:
    """Return an agent that plays this task.

    `agent` is `NAME:key=value,key=value`, `package.module:Class:key=value`, a class or an instance. On a tune-up, a
    search agent becomes the inner search of the published recipe.
    """
    cls = task_class(task) if isinstance(task, str) else type(task)
    name, options = read_agent(agent) if isinstance(agent, str) else (None, {})
    if name == "staged":
        return _staged(cls, options)
    built = build_agent(agent)
    if interface_of(built) == "points" and not issubclass(cls, SearchTask):
        return _staged(cls, {"recipe": "published", "search": agent if isinstance(agent, str) else built})
    return built


def read_agent(text: str) -> tuple[str, dict[str, Any]]:
    name, _, rest = text.strip().partition(":")
    if name in _SEARCH_AGENTS or name == "staged":
        return name, parse_options(rest)
    attribute, _, rest = rest.partition(":")
    if not attribute or "=" in attribute:
        error = UnknownNameError.among("agent", name, [*_SEARCH_AGENTS, "staged"])
        raise UnknownNameError(f"{error} Write your own as package.module:Class.")
    return f"{name}:{attribute}", parse_options(rest)


def build_agent(source: AgentSource, **more_options: Any) -> Agent:
    agent: Any = source
    if isinstance(source, str):
        name, options = read_agent(source)
        if name == "staged":
            raise InputError("staged is no search agent, so it cannot be an inner search.")
        cls = load_named(_SEARCH_AGENTS.get(name, name), "agent")
        try:
            agent = cls(**typed_options(cls, options | more_options, name))
        except TypeError as error:
            raise InputError(f"Cannot build the agent {source!r}: {error}.") from error
    elif callable(source) and (isinstance(source, type) or not isinstance(source, Agent)):
        agent = source()
    if not isinstance(agent, Agent):
        raise InputError(
            f"{source!r} is not an agent: it needs reset(observation_space, action_space, rng) and "
            "act(observation, info)."
        )
    if interface_of(agent) not in ("points", "requests"):
        raise UnknownNameError.among("interface", interface_of(agent), ("points", "requests"))
    return agent


def _staged(task: type[Task], options: Mapping[str, Any]) -> Agent:
    # A task that extends a built-in one keeps its recipes.
    recipes = next((_RECIPES[base.__name__] for base in task.__mro__ if base.__name__ in _RECIPES), None)
    if recipes is None:
        raise InputError(f"staged has no recipe for {task.__name__}. Use an agent of your own, such as a PlanAgent.")
    settings = {key: value for key, value in options.items() if not key.startswith("search.")}
    inner = {key.removeprefix("search."): value for key, value in options.items() if key not in settings}
    fitting = [name for name, path in recipes.items() if "search" not in settings or _takes_search(path)]
    recipe = settings.pop("recipe", next(iter(fitting or recipes)))
    if recipe not in recipes:
        raise UnknownNameError.among(f"recipe for {task.__name__}", recipe, recipes)
    if inner and "search" not in settings:
        raise InputError(f"search.{next(iter(inner))} needs the search's name too, such as search=bayes.")
    if recipe == "published" and isinstance(search := settings.get("search"), str) and read_agent(search)[0] == "bayes":
        from ._bayes import AS_PUBLISHED

        inner = AS_PUBLISHED | read_agent(search)[1] | inner
    if "search" in settings:
        settings["search"] = build_agent(settings["search"], **inner)
        if interface_of(settings["search"]) != "points":
            raise InputError(f"The inner search {options['search']!r} must play the point interface.")
    if not fitting and list(settings) == ["search"]:
        # The goal is the recipe's only stage, and the search agent takes it over.
        return settings["search"]
    cls = load_named(recipes[recipe], "agent")
    return cls(**typed_options(cls, settings, f"staged:recipe={recipe}", ["recipe"]))


def _takes_search(recipe: str) -> bool:
    return "search" in inspect.signature(load_named(recipe, "agent")).parameters
