"""A sweep's Optuna study, which proposes settings, prunes trials and keeps them in `study.log`."""

import itertools
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pydantic
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from spingym.agents.optuna_search import quietly
from spingym.errors import InputError

from .._benchmark._files import replacing
from ._record import SweepRecord, Trial, write_record
from ._scores import Score
from ._space import Range, Value, distribution, grid_values

STUDY_FILE = "study.log"
# Random trials before the sampler's model takes over: two batches of the usual size.
_RANDOM_FIRST = 8
# A sampler that has settled on one point of a discrete space repeats it. After so many repeats, chance takes over.
_MOST_REPEATS = 10
# If chance repeats itself this often too, hardly any point is left.
_MOST_RANDOM_REPEATS = 1000
# Importance compares the best trials with the rest, which takes at least two of each.
_FEWEST_FOR_IMPORTANCE = 4
# Importance is for reaching this best share of the trials. Optuna's tenth is too few of a small sweep.
_BEST_SHARE = 0.3


def load_study(folder: Path) -> optuna.Study:
    """Return the study in a sweep's folder."""
    if not (folder / STUDY_FILE).is_file():
        raise InputError(f"{folder}: holds no {STUDY_FILE}. Run the sweep again to get its study.")
    with quietly():
        return optuna.load_study(study_name=None, storage=JournalStorage(JournalFileBackend(str(folder / STUDY_FILE))))


class _HeldJournal(BaseJournalBackend):
    """Holds Optuna's journal back until it is saved whole.

    Optuna's own backend stores each step at once. A kill would leave half a batch told, and change the sweep's course.
    """

    def __init__(self, file: Path) -> None:
        self.lines = file.read_text(encoding="utf-8").splitlines(keepends=True) if file.exists() else []

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.lines[log_number_from:]]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.lines += [json.dumps(log) + "\n" for log in logs]


class SweepStudy:
    """The open study of a sweep. The record's trials are read from it, and kept in step with it."""

    def __init__(self, folder: Path, record: SweepRecord, seed: int) -> None:
        self.record = record
        self._folder = folder
        self._seed = seed
        try:
            self._journal = _HeldJournal(folder / STUDY_FILE)
            self._storage = JournalStorage(self._journal)
            with quietly():
                self._study = optuna.create_study(
                    storage=self._storage,
                    pruner=optuna.pruners.WilcoxonPruner(),
                    study_name=f"{record.subject} on {record.env}",
                    direction="minimize" if record.aim.figure.sign > 0 else "maximize",
                    load_if_exists=True,
                )
            record.trials = pydantic.TypeAdapter(list[Trial]).validate_python(
                [trial.user_attrs for trial in self._study.get_trials(deepcopy=False)]
            )
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{folder / STUDY_FILE}: is damaged, or has trials of others. Delete it.") from None
        record.planned = max(record.planned, len(record.trials))
        write_record(folder, record)

    def next_batch(self, size: int) -> list[Trial]:
        """Return the trials that an interruption left waiting, or else up to `size` new ones."""
        record = self.record
        if not any(trial.state == "waiting" for trial in record.trials):
            with quietly():
                proposed = _grid(record) if record.sampler == "grid" else _sampled(record, self._seed)
                for settings in itertools.islice(proposed, min(size, record.planned - len(record.trials))):
                    self._study.enqueue_trial({name: settings[name] for name in record.varied})
                    record.trials.append(Trial(self._study.ask(_distributions(record)).number, settings))
        self.save(batch := [trial for trial in record.trials if trial.state == "waiting"])
        return batch

    def prunes(self, trial: Trial, by_seed: Mapping[int, float]) -> bool:
        """Report a trial's figure on each seed so far. Say whether Wilcoxon's test finds it worse than the best."""
        live = self._live(trial)
        # Optuna keeps the first report of each seed, and warns of the others.
        with quietly(), warnings.catch_warnings(action="ignore"):
            for seed, figure in by_seed.items():
                live.report(figure, step=seed)
            return live.should_prune()

    def save(self, batch: Sequence[Trial]) -> None:
        """Store what is known of these trials, and tell the study of those that have ended."""
        with quietly():
            for trial in batch:
                live = self._live(trial)
                for key, value in asdict(trial).items():
                    live.set_user_attr(key, value)
                if trial.state == "failed":
                    self._study.tell(live, state=TrialState.FAIL)
                elif trial.state != "waiting":
                    self._tell(live, trial.scores[-1], pruned=trial.state == "pruned")
        with replacing(self._folder / STUDY_FILE) as file:
            file.writelines(self._journal.lines)
        write_record(self._folder, self.record)

    def _tell(self, live: optuna.Trial, score: Score, pruned: bool) -> None:
        for name, excess in _constraints(score).items():
            live.set_constraint(name, excess)
        value = math.inf if score.value is None else score.value
        if pruned:
            # Optuna takes a pruned trial's value from its last step, so the objective goes in after the last seed.
            live.report(value, step=self.record.seeds[1])
        self._study.tell(live, None if pruned else value, TrialState.PRUNED if pruned else TrialState.COMPLETE)

    def _live(self, trial: Trial) -> optuna.Trial:
        study_id = self._storage.get_study_id_from_name(self._study.study_name)
        return optuna.Trial(self._study, self._storage.get_trial_id_from_study_id_trial_number(study_id, trial.number))


def _constraints(score: Score | None) -> dict[str, float]:
    return {"limits broken by": score.excess if score else 0.0, "no success": float(not (score and score.success_rate))}


def _distributions(record: SweepRecord) -> dict[str, optuna.distributions.BaseDistribution]:
    return {name: distribution(setting) for name, setting in record.varied.items()}


def _draft(record: SweepRecord) -> optuna.Study:
    """Copy the ended trials, all as complete, since samplers overlook failed ones and would propose them again."""
    trials = [trial for trial in record.trials if trial.state != "waiting"]
    losses = {trial.number: record.aim.loss(trial.scores[-1]) for trial in trials if trial.allowed}
    worst = max(losses.values(), default=0.0)
    draft = optuna.create_study()
    draft.add_trials(
        optuna.trial.create_trial(
            params={name: trial.settings[name] for name in record.varied},
            distributions=_distributions(record),
            value=losses.get(trial.number, worst),
            constraints=_constraints(trial.scores[-1] if trial.scores else None),
        )
        for trial in trials
    )
    return draft


def _grid(record: SweepRecord) -> Iterator[dict[str, Value]]:
    """Yield the rest of a grid, in the order written. Users reshape the trials, which `GridSampler` would shuffle."""
    points = itertools.product(*map(grid_values, record.space.values()))
    return (dict(zip(record.space, point, strict=True)) for point in itertools.islice(points, len(record.trials), None))


def _sampled(record: SweepRecord, seed: int) -> Iterator[dict[str, Value]]:
    """Yield rounded settings that were not tried yet. They come from a draft, since a study cannot drop a repeat."""
    # Seeded afresh for each batch, a sampler goes on after an interruption as it would have without one.
    seed = int(np.random.default_rng([seed, len(record.trials)]).integers(2**31))
    chance = optuna.samplers.RandomSampler(seed)
    model = {"tpe": optuna.samplers.TPESampler, "gp": optuna.samplers.GPSampler}.get(record.sampler)
    sampler = model(seed=seed, n_startup_trials=_RANDOM_FIRST) if model else chance
    draft = _draft(record)
    seen = {tuple(trial.settings.values()) for trial in record.trials}
    repeats = 0
    while repeats < _MOST_RANDOM_REPEATS:
        draft.sampler = sampler if repeats < _MOST_REPEATS else chance
        # The trial stays running, so that the sampler keeps the rest of the batch away from it.
        trial = draft.ask(_distributions(record))
        settings = {
            name: each.rounded(trial.params[name]) if isinstance(each, Range) else trial.params.get(name, each[0])
            for name, each in record.space.items()
        }
        if (point := tuple(settings.values())) in seen:
            draft.tell(trial, state=TrialState.FAIL)
            repeats += 1
        else:
            seen.add(point)
            repeats = 0
            yield settings


def importance(record: SweepRecord) -> dict[str, float]:
    """Return each varied setting's share in reaching the best trials (PED-ANOVA). Too few trials give nothing."""
    with quietly(), warnings.catch_warnings(action="ignore"):
        draft = _draft(record)
        if len(draft.trials) < _FEWEST_FOR_IMPORTANCE or len({trial.value for trial in draft.trials}) == 1:
            return {}
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=_BEST_SHARE)
        shares = optuna.importance.get_param_importances(draft, evaluator=evaluator, params=list(record.varied))
    return {name: float(share) for name, share in shares.items()}
