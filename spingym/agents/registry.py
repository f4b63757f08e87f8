"""Turn an agent's name and options into the agent that plays a task."""

import inspect
import re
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
    "minimize": "spingym.agents.minimize:MinimizeAgent",
}

# The recipes of `staged` for each task. The first is the default.
_RECIPES = {
    "DonorBalance": {
        "fast": "spingym.agents.donor:FastBalance",
        "published": "spingym.agents.donor:PublishedBalance",
    },
    "DonorTuneUp": {
        "fast": "spingym.agents.donor:FastTuneUp",
        "published": "spingym.agents.donor:PublishedTuneUp",
    },
    "TriangleShape": {"fast": "spingym.agents.transport:FastTriangleShape"},
    "BarrierSplit": {"fast": "spingym.agents.transport:FastBarrierSplit"},
    "Resonance": {
        "fast": "spingym.agents.qubit:FastResonance",
        "published": "spingym.agents.qubit:PublishedResonance",
    },
    "ResonanceV1": {
        "fast": "spingym.agents.qubit.resonance_v1:FastResonanceV1",
        "published": "spingym.agents.qubit.resonance_v1:PublishedResonanceV1",
    },
    "QubitTuneUp": {
        "fast": "spingym.agents.qubit:FastQubitTuneUp",
        "published": "spingym.agents.qubit:PublishedQubitTuneUp",
    },
    "SpinReadout": {"fast": "spingym.agents.readout:FastSpinReadout"},
    "VirtualGates": {"fast": "spingym.agents.dots:FastVirtualGates"},
    "ChargeState": {"fast": "spingym.agents.dots:FastChargeState"},
    "DriftLock": {"fast": "spingym.agents.dots:FastDriftLock"},
    "TunnelCoupling": {"fast": "spingym.agents.array:FastTunnelCoupling"},
    "ArrayTuneUp": {"fast": "spingym.agents.array:FastArrayTuneUp"},
}

# The recipes that users have registered, by task and by name.
REGISTERED_RECIPES: dict[str, dict[str, type]] = {}

AgentSource = str | Agent | Callable[[], Agent]


def agent_summaries() -> dict[str, str]:
    """List the built-in agents.

    Returns:
        One line about each, by its name.

    Examples:
        >>> {"random", "bayes", "staged"} <= agent_summaries().keys()
        True
    """
    summaries = {name: str(load_named(path, "agent").__doc__).splitlines()[0] for name, path in _SEARCH_AGENTS.items()}
    return summaries | {"staged": "A lab procedure for each environment: recipe=fast (the default) or published."}


def register_recipe(task: str | type[Task], name: str, recipe: type) -> None:
    """Make a recipe of your own known to `staged`, as `staged:recipe=NAME`.

    Args:
        task: the environment that it plays: a bare name, or the task's class. Subclasses of that task get it too.
        name: what follows `recipe=`. A task's first recipe is its default, and built-in ones cannot be replaced.
        recipe: the agent's class, usually a `PlanAgent`. Its keyword arguments become options of `staged`.

    Examples:
        >>> from spingym.agents import make_agent
        >>> from spingym.agents.donor import FastBalance
        >>> class MyBalance(FastBalance):
        ...     pass
        >>> register_recipe("DonorBalance", "mine", MyBalance)
        >>> type(make_agent("staged:recipe=mine", "DonorBalance")).__name__
        'MyBalance'
    """
    task_name = (task_class(task) if isinstance(task, str) else task).__name__
    if not (isinstance(recipe, type) and issubclass(recipe, Agent)):
        raise InputError(f"{recipe!r} is no recipe. Give the class of an agent, such as a subclass of PlanAgent.")
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"A recipe's name holds only letters, digits, - and _, so it cannot be {name!r}.")
    if name in _RECIPES.get(task_name, ()):
        raise InputError(f"{name} is a built-in recipe of {task_name}. Give yours another name.")
    REGISTERED_RECIPES.setdefault(task_name, {})[name] = recipe


def make_agent(agent: AgentSource, task: Task | str) -> Agent:
    """Build the agent that plays a task. On a tune-up, a search agent becomes the inner search of a recipe.

    Args:
        agent: `NAME:key=value,key=value`, `package.module:Class:key=value`, a class or an instance.
        task: the task, or its bare name.

    Returns:
        The agent, ready for its `reset`.

    Examples:
        >>> type(make_agent("staged", "DonorTuneUp")).__name__
        'FastTuneUp'
    """
    cls = task_class(task) if isinstance(task, str) else type(task)
    name, options = read_agent(agent) if isinstance(agent, str) else (None, {})
    if name == "staged":
        return _staged(cls, options)
    built = build_agent(agent)
    if interface_of(built) == "points" and not issubclass(cls, SearchTask):
        options = {"search": agent if isinstance(agent, str) else built}
        # A tune-up that no paper describes has no published recipe, and its default one takes the search.
        if published := _recipes_of(cls).get("published"):
            options["recipe"] = "published"
            # A search is compared on a recipe that checks its claim, where the paper's can be made to.
            if "confirm" in inspect.signature(_recipe_class(published)).parameters:
                options["confirm"] = True
        return _staged(cls, options)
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
    if interface_of(agent) not in ("points", "requests", "arrays"):
        raise UnknownNameError.among("interface", interface_of(agent), ("points", "requests", "arrays"))
    return agent


def _staged(task: type[Task], options: Mapping[str, Any]) -> Agent:
    recipes = _recipes_of(task)
    if not recipes:
        raise InputError(f"staged has no recipe for {task.__name__}. Add one with register_recipe, or name your agent.")
    settings = {key: value for key, value in options.items() if not key.startswith("search.")}
    inner = {key.removeprefix("search."): value for key, value in options.items() if key not in settings}
    fitting = [name for name, source in recipes.items() if "search" not in settings or _takes_search(source)]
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
    cls = _recipe_class(recipes[recipe])
    return cls(**typed_options(cls, settings, f"staged:recipe={recipe}", ["recipe"]))


def _recipes_of(task: type[Task]) -> dict[str, str | type]:
    """Return a task's recipes by name, the default first. A task that extends another keeps that one's recipes."""
    recipes: dict[str, str | type] = {}
    for base in task.__mro__:
        for table in (_RECIPES, REGISTERED_RECIPES):
            for name, source in table.get(base.__name__, {}).items():
                recipes.setdefault(name, source)
        if base.__name__ in _RECIPES:
            break
    return recipes


def _recipe_class(recipe: str | type) -> Any:
    return load_named(recipe, "agent") if isinstance(recipe, str) else recipe


def _takes_search(recipe: str | type) -> bool:
    return "search" in inspect.signature(_recipe_class(recipe)).parameters
