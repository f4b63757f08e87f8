"""Take a batch of trials through training and through rounds on ever more seeds, and then retest the winner.

Each decision waits for its whole round. So neither the number of workers nor a fault can change a sweep's course.
"""

import contextlib
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from spingym.agents.registry import AgentSource
from spingym.errors import InputError, SpingymError

from .._benchmark._folder import open_folder
from .._benchmark._manifest import Entry
from .._benchmark._progress import say, showing_progress
from .._benchmark._results import Results, read_results
from .._benchmark._workers import Workers
from .._engine._records import Record
from .._engine._shipping import unpack
from .._engine._work import Match, Trained
from .._report import write_benchmark_report
from ._order import Order
from ._space import as_text
from ._study import OWN_FOLDER, Retest, Study, Trial, write_study
from ._subject import Subject

TEST_FOLDER = "test"
# Fewer episodes than this say too little to prune on, and fewer rivals too.
_FEWEST_SEEDS = 8
_FEWEST_RIVALS = 4


class Rounds:
    """Plays a study's trials in its folder. The workers start when they are first needed, and `close` ends them."""

    def __init__(
        self, order: Order, subject: Subject, study: Study, folder: Path, address: str | None, shown: bool
    ) -> None:
        self._order = order
        self._subject = subject
        self._study = study
        self._folder = folder
        most = max(order.batch * len(order.playing.seeds), len(order.test_seeds))
        self._workers = Workers(order.playing, address, most)
        self._shown = shown

    def close(self) -> None:
        """End the workers."""
        self._workers.close()

    def settle(self, batch: Sequence[Trial]) -> None:
        """Bring each of these waiting trials to its end. What was trained or played before is not done again."""
        if self._subject.trains:
            self._train([trial for trial in batch if not (trial.agent or trial.message)])
        going = {}
        for trial in batch:
            trial.state = "failed"
            if not trial.message:
                try:
                    going[trial.number] = self._subject.line_up(*self._player(trial))
                    trial.state = "pruned"
                except InputError as refusal:
                    trial.message = str(refusal)
        seeds = self._order.playing.seeds
        trials = self._study.trials
        sizes = [size for size in (len(seeds) // 4, len(seeds) // 2) if self._order.pruning and size >= _FEWEST_SEEDS]
        for size in (*sizes, len(seeds)):
            if not going:
                break
            played = self._play(self._folder / "trials" / f"{batch[0].number:04d}", dict(going.values()), seeds[:size])
            for number, results in zip(going, played, strict=True):
                trials[number].scores.append(self._study.aim.score(results, lenient=size < len(seeds)))
                errors = (each.example.reason for each in results.messages if each.example.verdict == "error")
                trials[number].message = next(errors, None)
            if size < len(seeds):
                going = {number: pair for number, pair in going.items() if self._goes_on(trials[number])}
        for number in going:
            trials[number].state = "complete"

    def retest(self, winner: Trial) -> tuple[Retest, list[Results]]:
        """Play the winner and the baseline on the test seeds, as a benchmark with its own report."""
        players = dict([self._player(winner), *filter(None, [self._subject.baseline])])
        lineup = dict(self._subject.line_up(*player) for player in players.items())
        seeds = self._order.test_seeds
        aim = self._study.aim
        results = self._play(self._folder / TEST_FOLDER, lineup, seeds)
        write_benchmark_report(self._folder / TEST_FOLDER)
        retest = Retest((seeds.start, seeds.stop), aim.score(results[0]), None, None, None)
        if self._subject.baseline:
            baseline = aim.score(results[-1])
            unfit = aim.score(results[-1], lenient=True).excess > 0
            better = retest.winner.allowed and (unfit or aim.beats(results[0], results[-1]))
            retest = replace(retest, baseline_agent=self._subject.baseline[0], baseline=baseline, better=better)
        return retest, results

    def _player(self, trial: Trial) -> tuple[str, AgentSource]:
        if self._subject.trains:
            return f"trial {trial.number}: {as_text(trial.settings)}", str(trial.text(self._folder))
        trial.agent, source = self._subject.agent(trial.settings)
        return trial.agent, source

    def _goes_on(self, trial: Trial) -> bool:
        """Say whether a trial is in the better half of all that have played its last round, on the same seeds."""
        merit = self._study.aim.merit
        played = len(trial.scores)
        # A trial that broke a limit on more seeds may have looked good here, and must not crowd out sound ones.
        rivals = [
            merit(each.scores[played - 1])
            for each in self._study.trials
            if len(each.scores) == played or (len(each.scores) > played and each.scores[-1].allowed)
        ]
        return len(rivals) < _FEWEST_RIVALS or 2 * sum(rival < merit(trial.scores[-1]) for rival in rivals) < len(
            rivals
        )

    def _play(self, path: Path, lineup: Mapping[Match, Entry], seeds: range) -> list[Results]:
        entries = [replace(entry, seeds=((seeds.start, seeds.stop),)) for entry in lineup.values()]
        with open_folder(path, entries, seeds, say) as folder:
            stored = {entry.key: folder.stored(entry.key) for entry in entries}
            if min(stored.values()) < len(seeds):
                with showing_progress(stored, len(seeds), self._shown) as advance:
                    for match, record in self._workers.started().run(folder.missing(lineup)):
                        folder.store(lineup[match].key, record)
                        advance(lineup[match].key, record)
        return read_results(path, entries)

    def _train(self, batch: Sequence[Trial]) -> None:
        if not batch:
            return
        if self._shown:
            say(f"Training trial{'s' * (len(batch) > 1)} {', '.join(str(trial.number) for trial in batch)}.")
        runs = {self._subject.training(trial.settings): trial for trial in batch}
        for run, result in self._workers.started().run((run, self._order.playing.seeds.start) for run in runs):
            self._keep(runs[run], result)
            write_study(self._folder, self._study)

    def _keep(self, trial: Trial, result: Trained | Record) -> None:
        if isinstance(result, Record):
            trial.message = result.reason
            return
        path = trial.folder(self._folder)
        try:
            # Anything here is part of this same result, from a driver that was killed while it wrote.
            with contextlib.suppress(FileNotFoundError):
                shutil.rmtree(path)
            unpack(result.folder, path)
        except OSError as error:
            raise SpingymError(f"{path}: cannot be written ({error.strerror}). Check the disk.") from None
        trial.agent = result.agent.replace(result.folder.path, OWN_FOLDER)
