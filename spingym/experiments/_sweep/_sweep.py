"""Run a sweep: propose settings, play them, and score the winner again."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spingym.errors import InputError, SpingymError

from .._benchmark._bench import default_folder
from .._benchmark._folder import holding
from .._benchmark._leaderboard import Row, leaderboard
from .._benchmark._own_code import modules_beside
from .._benchmark._progress import say
from .._benchmark._settings import EnvSource
from .._benchmark._workers import plays_in_process
from .._engine._fingerprint import spingym_build
from .._engine._ray_settings import check_address
from .._pages import PAGE
from ._order import Order, read_order
from ._page import write_sweep_report
from ._proposals import importance, propose
from ._rounds import Rounds
from ._scores import OBJECTIVES
from ._space import Value, as_text
from ._study import STUDY, Study, Trial, read_study, write_study
from ._subject import Subject


@dataclass(frozen=True)
class SweepResult:
    """A finished sweep. Where no trial kept the limits there is no winner, and all that describes it is None.

    Attributes:
        agent: the winner, as `bench` and `tune` take it.
        settings: the winner's.
        objective: the field of a `Row` that was optimised.
        value: the winner's objective on the seeds of the search, which flatters it.
        test: the winner on the test seeds.
        baseline: the agent that it is compared with, on the same seeds.
        better: whether, on the test seeds, the winner keeps the limits and beats the baseline beyond a 95% interval.
        importance: each varied setting's share in reaching the best trials.
        trials: each with the keys of `trials.csv`, and its `settings` as a mapping.
    """

    agent: str | None
    settings: Mapping[str, Value] | None
    objective: str
    value: float | None
    test: Row | None
    baseline: Row | None
    better: bool | None
    importance: Mapping[str, float]
    trials: tuple[Mapping[str, Any], ...]
    folder: Path
    report: Path


def sweep(
    file: str | os.PathLike[str] | None = None,
    *,
    env: EnvSource | None = None,
    agent: str | type | None = None,
    trainer: str | Callable[..., Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    address: str | None = None,
    progress: bool = True,
    **keys: Any,
) -> SweepResult:
    """Search for the best settings, score the winner on seeds that the search never saw, and write the report.

    The same call resumes a sweep that was interrupted, and more `trials` extend it.

    Args:
        file: a sweep's TOML file. The other arguments override it.
        env: one environment, as `bench` takes it. Default: DonorBalance.
        agent: the agent or recipe whose options are varied, as text or as a class.
        trainer: in place of an agent, `rl`, `package.module:function` or a function. It is called as
            `trainer(env, out=FOLDER, **settings)`, and returns an agent's text or something with that as its `.agent`.
        settings: for each name a value, a list of values, or a mapping of `low`, `high`, and perhaps `log` or `step`.
        address: of a Ray cluster to play on.
        progress: whether to show progress on standard error.
        keys: any other key of the file: `trials`, `seeds`, `test_seeds`, `objective`, `max_false_claims`,
            `min_success`, `baseline`, `sampler`, `sampler_seed`, `batch`, `pruning`, and as for `bench`, `difficulty`,
            `workers`, `time_limit` and `out`.
    """
    arguments = {"env": env, "agent": agent, "trainer": trainer, "settings": settings} | keys
    order = read_order(file, arguments, address is not None)
    with modules_beside(order.playing.file):
        subject = Subject(order, for_workers=not plays_in_process(order.playing, address))
        study = _new_study(order, subject)
        path = order.playing.out or default_folder("sweep", f"{subject.name}-{subject.env}", study.digest)
        if subject.trains and "," in str(path.absolute()):
            raise InputError(f"{path.absolute()}: an agent's text cannot name a path with a comma. Use another --out.")
        if address is not None:
            check_address(address)
        with holding(path, "sweep", STUDY, lambda: _stored_trials(path, study)) as trials:
            study.trials = trials or []
            study.planned = max(study.planned, len(study.trials))
            try:
                with contextlib.closing(Rounds(order, subject, study, path, address, progress)) as rounds:
                    _search(order, study, rounds, path, progress)
                    return _conclude(study, rounds, path, progress)
            except (KeyboardInterrupt, SpingymError):
                say(f'Stopped. Repeat the same command to resume, or see the trials with: spingym report "{path}"')
                raise


def _new_study(order: Order, subject: Subject) -> Study:
    seeds = order.playing.seeds.start, order.playing.seeds.stop
    search = order.sampler, order.sampler_seed, order.pruning, order.aim, order.space, seeds
    digest = hashlib.sha256(ascii((spingym_build(), subject.env, subject.digest, search)).encode()).hexdigest()
    names = subject.env, subject.difficulty, subject.name, order.sampler
    return Study(spingym_build(), digest[:16], *names, order.aim, order.space, seeds, order.trials)


def _stored_trials(path: Path, wanted: Study) -> list[Trial]:
    stored = read_study(path)
    if stored.digest != wanted.digest:
        words = {"spingym": "version of spingym", "env": "environment", "difficulty": "difficulty"}
        words |= {"subject": "agent", "space": "table of settings", "seeds": "range of seeds", "aim": "objective"}
        changed = (word for key, word in words.items() if getattr(stored, key) != getattr(wanted, key))
        what = next(changed, "sampler, pruning or code")
        raise InputError(f"{path}: holds a sweep with another {what}. Give this one another folder with --out.")
    return stored.trials


def _search(order: Order, study: Study, rounds: Rounds, path: Path, progress: bool) -> None:
    if progress:
        ended = len(study.ranked())
        say(f"{path}: {study.planned} trials" + (f", of which {ended} are stored already." if ended else "."))
    while True:
        if not (batch := [trial for trial in study.trials if trial.state == "waiting"]):
            proposed = propose(study, min(order.batch, study.planned - len(study.trials)), order.sampler_seed)
            batch = [Trial(number, settings) for number, settings in enumerate(proposed, len(study.trials))]
            study.trials += batch
        write_study(path, study)
        if not batch:
            return
        rounds.settle(batch)
        for trial in batch if progress else ():
            say(f"Trial {trial.number}, {as_text(trial.settings)}: {_told(study, trial)}")


def _told(study: Study, trial: Trial) -> str:
    if not trial.scores:
        return f"failed. {trial.message}"
    score = trial.scores[-1]
    value = OBJECTIVES[study.aim.objective].shown(score.value) if score.success_rate else "no success"
    notes = ", pruned" * (trial.state == "pruned") + ", outside the limits" * bool(score.excess)
    return f"{value} on {score.episodes} seeds{notes}"


def _conclude(study: Study, rounds: Rounds, path: Path, progress: bool) -> SweepResult:
    test = baseline = None
    if winner := study.winner():
        if progress:
            say(f"Scoring trial {winner.number} on seeds that the search never saw.")
        study.retest, results = rounds.retest(winner)
        rows = {row.agent: row for row in leaderboard(results)}
        test = rows[results[0].entry.agent]
        baseline = rows.get(study.retest.baseline_agent or "")
    study.finished = True
    write_study(path, study)
    write_sweep_report(path)
    return SweepResult(
        agent=winner.text(path) if winner else None,
        settings=winner.settings if winner else None,
        objective=study.aim.objective,
        value=winner.scores[-1].value if winner else None,
        test=test,
        baseline=baseline,
        better=study.retest.better if study.retest else None,
        importance=importance(study),
        trials=tuple(trial.as_dict(path) for trial in study.trials),
        folder=path,
        report=path / PAGE,
    )
