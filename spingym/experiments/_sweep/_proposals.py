"""Ask Optuna for the next settings, and for which settings matter.

Optuna is told each trial's rank and not its value. Trials that failed, broke a limit or had no success thereby get a
finite loss behind the others, which every sampler learns from.
"""

import bisect
import itertools
import warnings
from collections.abc import Iterator

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from spingym.agents.optuna_search import quietly

from ._space import Range, Setting, Value, grid_values
from ._study import Study

# Random trials before the sampler's model takes over.
_RANDOM_FIRST = 8
# A sampler that has settled on one point of a discrete space repeats it. After so many repeats, chance takes over.
_MOST_REPEATS = 10
_MOST_RANDOM_REPEATS = 1000
_FEWEST_FOR_IMPORTANCE = 4
# Importance is for reaching this best share of the trials. Optuna's tenth is too few of a small sweep.
_BEST_SHARE = 0.3


def propose(study: Study, number: int, seed: int) -> list[dict[str, Value]]:
    """Return up to this many settings that were not tried yet. They depend on the study and the seed alone."""
    seen = {tuple(trial.settings[name] for name in study.space) for trial in study.trials}
    if study.sampler == "grid":
        points = (point for point in itertools.product(*map(grid_values, study.space.values())) if point not in seen)
        return [dict(zip(study.space, point, strict=True)) for point in itertools.islice(points, number)]
    seed = int(np.random.default_rng([seed, len(study.trials)]).integers(2**31))
    with quietly():
        return list(itertools.islice(_sampled(study, seen, seed), number))


def _sampled(study: Study, seen: set[tuple[Value, ...]], seed: int) -> Iterator[dict[str, Value]]:
    samplers = optuna.samplers
    chance = samplers.RandomSampler(seed)
    chosen = {"tpe": samplers.TPESampler, "gp": samplers.GPSampler}.get(study.sampler)
    sampler = chosen(seed=seed, n_startup_trials=_RANDOM_FIRST) if chosen else chance
    told = _told(study)
    distributions = _distributions(study)
    repeats = 0
    while repeats < _MOST_RANDOM_REPEATS:
        told.sampler = sampler if repeats < _MOST_REPEATS else chance
        # The trial stays running, so that the sampler keeps the rest of the batch away from it.
        trial = told.ask(distributions)
        settings = {name: _value(setting, trial.params.get(name)) for name, setting in study.space.items()}
        if (point := tuple(settings.values())) in seen:
            told.tell(trial, state=optuna.trial.TrialState.FAIL)
            repeats += 1
        else:
            seen.add(point)
            repeats = 0
            yield settings


def importance(study: Study) -> dict[str, float]:
    """Return each varied setting's share in reaching the best trials (PED-ANOVA). Too few trials give nothing."""
    ranked = study.ranked()
    if len(ranked) < _FEWEST_FOR_IMPORTANCE or study.merit(ranked[0]) == study.merit(ranked[-1]):
        return {}
    with quietly(), warnings.catch_warnings(action="ignore"):
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=_BEST_SHARE)
        shares = optuna.importance.get_param_importances(_told(study), evaluator=evaluator, params=list(study.varied))
    return {name: float(share) for name, share in shares.items()}


def _value(setting: Setting, proposed: float | None) -> Value:
    if proposed is None:
        return grid_values(setting)[0]
    return setting.rounded(proposed) if isinstance(setting, Range) else proposed


def _told(study: Study) -> optuna.Study:
    told = optuna.create_study()
    distributions = _distributions(study)
    merits = [study.merit(trial) for trial in study.ranked()]
    for trial in study.trials:
        if trial.state != "waiting":
            rank = bisect.bisect_left(merits, study.merit(trial))
            params = {name: trial.settings[name] for name in distributions}
            told.add_trial(optuna.trial.create_trial(params=params, distributions=distributions, value=float(rank)))
    return told


def _distributions(study: Study) -> dict[str, BaseDistribution]:
    return {name: _distribution(setting) for name, setting in study.varied.items()}


def _distribution(setting: Setting) -> BaseDistribution:
    if not isinstance(setting, Range):
        return CategoricalDistribution(setting)
    if setting.whole:
        return IntDistribution(int(setting.low), int(setting.high), setting.log, int(setting.step or 1))
    return FloatDistribution(setting.low, setting.high, setting.log, setting.step)
