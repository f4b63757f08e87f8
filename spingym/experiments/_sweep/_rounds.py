"""Take a batch of trials through training and through rounds on ever more seeds, and then retest the winner.

Each decision waits for its whole round. So neither the number of workers nor a fault can change a sweep's course.
"""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from spingym.agents.registry import AgentSource
from spingym.errors import InputError

from .._benchmark._folder import open_folder
from .._benchmark._manifest import BenchEntry
from .._benchmark._progress import say
from .._benchmark._report import write_benchmark_report
from .._benchmark._results import Results, read_results
from .._benchmark._workers import Workers
from .._engine._shipping import write_files
from .._engine._work import Match, Trained
from ._record import Retest, Trial
from ._settings import SweepSettings
from ._space import as_text
from ._study import SweepStudy
from ._subject import Subject

# Fewer episodes than this say too little to prune on.
_FEWEST_SEEDS = 8


@dataclass
class Rounds:
    """Plays a study's trials in its folder. Progress is `shown` on standard error, or not."""

    settings: SweepSettings
    subject: Subject
    study: SweepStudy
    workers: Workers
    folder: Path
    shown: bool

    def settle(self, batch: Sequence[Trial]) -> None:
        """Bring each of these waiting trials to its end. What was trained or played before is not done again."""
        if self.subject.trains and (untrained := [trial for trial in batch if not (trial.agent or trial.message)]):
            self._train(untrained)
        going = []
        for trial in batch:
            trial.state = "failed"
            try:
                if not trial.message:
                    going.append((trial, self.subject.line_up(*self._player(trial))))
            except InputError as refusal:
                trial.message = str(refusal)
        seeds = self.settings.playing.seeds
        early = [size for size in (len(seeds) // 4, len(seeds) // 2) if self.settings.pruning and size >= _FEWEST_SEEDS]
        path = self.folder / "trials" / f"{batch[0].number:04d}"
        for size in (*early, len(seeds)):
            played = self._play(path, dict(pair for _, pair in going), seeds[:size]) if going else []
            for (trial, _), results in zip(going, played, strict=True):
                self._judge(trial, results, early=size < len(seeds))
            going = [(trial, pair) for trial, pair in going if trial.state == "waiting"]
        self.study.save(batch)

    def _judge(self, trial: Trial, results: Results, early: bool) -> None:
        aim = self.settings.aim
        trial.scores.append(score := aim.score(results, lenient=early))
        trial.message = next((message.example.reason for message in results.messages_of("error")), None)
        if score.errors == score.episodes:
            trial.state = "failed"
        elif early:
            trial.state = "pruned" if self.study.prunes(trial, aim.by_seed(results)) or score.excess else "waiting"
        else:
            trial.state = "complete"

    def retest(self, winner: Trial) -> tuple[Retest, list[Results]]:
        """Play the winner and the baseline on the test seeds, as a benchmark with its own report."""
        players = dict([self._player(winner), *filter(None, [self.subject.baseline])])
        seeds = self.settings.test_seeds
        aim = self.settings.aim
        results = self._play(self.folder / "test", dict(self.subject.line_up(*each) for each in players.items()), seeds)
        write_benchmark_report(self.folder / "test")
        scores = [replace(aim.score(each), interval=aim.figure.interval(each.columns)) for each in results]
        if not self.subject.baseline:
            return Retest((seeds.start, seeds.stop), scores[0], None, None, None), results
        unfit = aim.score(results[-1], lenient=True).excess > 0
        better = scores[0].allowed and (unfit or aim.beats(results[0], results[-1]))
        return Retest((seeds.start, seeds.stop), scores[0], self.subject.baseline[0], scores[-1], better), results

    def _player(self, trial: Trial) -> tuple[str, AgentSource]:
        if self.subject.trains:
            return f"trial {trial.number}: {as_text(trial.settings)}", str(trial.text(self.folder))
        trial.agent, source = self.subject.agent(trial.settings)
        return trial.agent, source

    def _play(self, path: Path, lineup: Mapping[Match, BenchEntry], seeds: range) -> list[Results]:
        entries = [replace(entry, seeds=((seeds.start, seeds.stop),)) for entry in lineup.values()]
        with open_folder(path, entries, seeds, say) as folder:
            self.workers.play(lineup, folder, self.shown)
        return read_results(path, entries)

    def _train(self, batch: Sequence[Trial]) -> None:
        if self.shown:
            say(f"Training trial{'s' * (len(batch) > 1)} {', '.join(str(trial.number) for trial in batch)}.")
        runs = {self.subject.training(trial.settings): trial for trial in batch}
        for run, result in self.workers.started().run((run, self.settings.playing.seeds.start) for run in runs):
            trial = runs[run]
            if isinstance(result, Trained):
                # Anything here is part of this same result, from a driver that was killed while it wrote.
                shutil.rmtree(trial.folder(self.folder), ignore_errors=True)
                write_files(result.files, trial.folder(self.folder))
                trial.agent = result.agent
            else:
                trial.message = result.reason
            self.study.save([trial])
