"""Run a sweep: propose settings, play them, and score the winner again."""

import contextlib
import hashlib
import html
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
import pandas as pd

from spingym.errors import InputError, SpingymError

from .._benchmark._bench import default_folder
from .._benchmark._folder import holding
from .._benchmark._leaderboard import Row, leaderboard
from .._benchmark._own_code import modules_beside
from .._benchmark._progress import say
from .._benchmark._settings import EnvSource
from .._benchmark._workers import Workers, plays_in_process
from .._engine._fingerprint import spingym_build
from .._engine._ray_settings import check_address
from .._pages import PAGE
from .._pages._sweep_page import flat_trial, write_sweep_report
from ._record import RECORD_FILE, SweepRecord, Trial, read_record, write_record
from ._rounds import Rounds
from ._settings import SweepSettings, read_sweep_settings
from ._space import Value, as_text
from ._study import SweepStudy, load_study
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
        folder: where the sweep is stored.
        report: the path of its page.
        headline: the result on the test seeds in words, with 95% intervals.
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
    headline: str = ""

    @property
    def study(self) -> optuna.Study:
        """The Optuna study in the sweep's folder, for Optuna's plots."""
        return load_study(self.folder)

    def to_dataframe(self) -> pd.DataFrame:
        """Return the trials by their numbers, with the columns of `trials.csv`."""
        return pd.DataFrame(map(flat_trial, self.trials)).set_index("number")

    def _repr_html_(self) -> str:
        table = self.to_dataframe().drop(columns="agent").to_html(max_rows=40, na_rep="", float_format="{:.4g}".format)
        return f"<p><b>{html.escape(self.agent or 'No winner')}</b><br>{html.escape(self.headline)}</p>{table}"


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
        settings: for each name a value, a list or array of values, or a mapping of `low`, `high`, and perhaps `log`
            or `step`.
        address: of a Ray cluster to play on.
        progress: whether to show progress on standard error.
        keys: any other key of the file: `trials`, `seeds`, `test_seeds`, `objective`, `max_false_claims`,
            `min_success`, `baseline`, `sampler`, `sampler_seed`, `batch`, `pruning`, and as for `bench`, `difficulty`,
            `workers`, `time_limit` and `out`.

    Returns:
        The winner, its figures on the test seeds, every trial, and the Optuna study.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as out:
        ...     here = {"workers": 1, "time_limit": 0, "progress": False, "out": out}
        ...     result = sweep(agent="hill", settings={"step": [0.1, 0.3]}, seeds="10000:10002", **here)
        ...     len(result.study.trials)
        2
    """
    arguments = {"env": env, "agent": agent, "trainer": trainer, "settings": settings} | keys
    asked = read_sweep_settings(file, arguments, address is not None)
    with modules_beside(asked.playing.file):
        subject = Subject(asked, for_workers=not plays_in_process(asked.playing, address))
        record = _new_record(asked, subject)
        path = asked.playing.out or default_folder("sweep", f"{subject.name}-{subject.env}", record.digest)
        if subject.trains and "," in str(path.absolute()):
            raise InputError(f"{path.absolute()}: an agent's text cannot name a path with a comma. Use another --out.")
        if address is not None:
            check_address(address)
        workers = Workers(asked.playing, address, max(asked.batch * len(asked.playing.seeds), len(asked.test_seeds)))
        with holding(path, "sweep", RECORD_FILE, lambda: _require_same(path, record)), contextlib.closing(workers):
            rounds = Rounds(asked, subject, SweepStudy(path, record, asked.sampler_seed), workers, path, progress)
            try:
                return _search(rounds, say if progress else lambda message: None)
            except (KeyboardInterrupt, SpingymError):
                say(f'Stopped. Repeat the same command to resume, or see the trials with: spingym report "{path}"')
                raise


def _new_record(asked: SweepSettings, subject: Subject) -> SweepRecord:
    seeds = asked.playing.seeds.start, asked.playing.seeds.stop
    search = asked.sampler, asked.sampler_seed, asked.pruning, asked.aim, asked.space, seeds
    digest = hashlib.sha256(ascii((spingym_build(), subject.env, subject.digest, search)).encode()).hexdigest()
    names = subject.env, subject.difficulty, subject.name, asked.sampler
    return SweepRecord(spingym_build(), digest[:16], *names, asked.aim, asked.space, seeds, asked.trials)


def _require_same(path: Path, wanted: SweepRecord) -> None:
    stored = read_record(path)
    if stored.digest != wanted.digest:
        words = {"spingym": "version of spingym", "env": "environment", "difficulty": "difficulty"}
        words |= {"subject": "agent", "space": "table of settings", "seeds": "range of seeds", "aim": "objective"}
        changed = (word for key, word in words.items() if getattr(stored, key) != getattr(wanted, key))
        what = next(changed, "sampler, pruning or code")
        raise InputError(f"{path}: holds a sweep with another {what}. Give this one another folder with --out.")


def _search(rounds: Rounds, tell: Callable[[str], None]) -> SweepResult:
    record = rounds.study.record
    path = rounds.folder
    ended = len(record.ranked())
    tell(f"{path}: {record.planned} trials" + (f", of which {ended} are stored already." if ended else "."))
    while batch := rounds.study.next_batch(rounds.settings.batch):
        rounds.settle(batch)
        for trial in batch:
            tell(f"Trial {trial.number}, {as_text(trial.settings)}: {_ending(record, trial)}")
    test = baseline = None
    if winner := record.winner():
        tell(f"Scoring trial {winner.number} on seeds that the search never saw.")
        record.retest, results = rounds.retest(winner)
        rows = {row.agent: row for row in leaderboard(results)}
        test = rows[results[0].entry.agent]
        baseline = rows.get(record.retest.baseline_agent or "")
    record.finished = True
    write_record(path, record)
    importance = write_sweep_report(path)
    return SweepResult(
        agent=winner.text(path) if winner else None,
        settings=winner.settings if winner else None,
        objective=record.aim.objective,
        value=winner.scores[-1].value if winner else None,
        test=test,
        baseline=baseline,
        better=record.retest.better if record.retest else None,
        importance=importance,
        trials=tuple(trial.as_dict(path) for trial in record.trials),
        folder=path,
        report=path / PAGE,
        headline=record.headline(),
    )


def _ending(record: SweepRecord, trial: Trial) -> str:
    if trial.state == "failed":
        return f"failed. {trial.message}"
    score = trial.scores[-1]
    value = record.aim.figure.shown(score.value) if score.success_rate else "no success"
    notes = ", pruned" * (trial.state == "pruned") + ", outside the limits" * bool(score.excess)
    return f"{value} on {score.episodes} seeds{notes}"
