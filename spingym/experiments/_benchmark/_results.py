"""Read a folder's episodes into columns, which take some 100 bytes an episode."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._engine._work import Record
from ..wording import without_numbers
from ._episodes_file import VERDICTS, episode_lines, read_line
from ._manifest import BenchEntry

# Messages may differ in every episode, so only this many kinds are kept.
_MOST_MESSAGES = 200
_NAMES = ("seed", "offset", "verdict", "tunable", "lab", "steps", "compute")
_COLUMNS = np.dtype([(name, float) for name in _NAMES])
# The columns hold floats, so that a device of unknown kind can be NaN.
_TUNABLE = {True: 1.0, False: 0.0, None: np.nan}


@dataclass
class Message:
    """The episodes that ended with the same words, whatever the numbers: how many, and the one with the lowest seed."""

    count: int
    example: Record


@dataclass(frozen=True)
class Results:
    """An entry's episodes, in the order of their seeds whichever order they finished in.

    Attributes:
        columns: `seed`, `offset` in the episodes file, `verdict` (an index), `tunable` (NaN if unknown), `lab` seconds,
            `steps` and `compute` seconds.
        stage_seconds: the mean lab time of an episode, by stage.
        messages: the errors, and the reasons for no claim.
    """

    entry: BenchEntry
    columns: NDArray[np.void]
    stage_seconds: dict[str, float]
    messages: list[Message]
    judged_by: str | None
    trained_by: str | None

    def having(self, verdict: str) -> NDArray[np.bool_]:
        """Return which episodes have this verdict."""
        return self.columns["verdict"] == VERDICTS.index(verdict)

    def messages_of(self, verdict: str) -> list[Message]:
        """Return the messages of the episodes with this verdict, the commonest first."""
        return [message for message in self.messages if message.example.verdict == verdict]


@dataclass
class _Gathered:
    numbers: array = field(default_factory=lambda: array("d"))
    # Each stage has pairs of the episode's number and its seconds.
    stages: dict[str, array] = field(default_factory=lambda: defaultdict(lambda: array("d")))
    stage_order: dict[str, tuple[int, int]] = field(default_factory=dict)
    messages: dict[str, dict[str, Message]] = field(default_factory=lambda: defaultdict(dict))
    judges: set[str] = field(default_factory=set)
    trainings: set[str] = field(default_factory=set)

    def add(self, record: Record, offset: int) -> None:
        number = len(self.numbers) // len(_NAMES)
        verdict = VERDICTS.index(record.verdict)
        costs = record.lab_seconds, record.steps, record.compute_seconds
        self.numbers.extend((record.seed, offset, verdict, _TUNABLE[record.tunable], *costs))
        for place, (stage, seconds) in enumerate(record.stage_seconds.items()):
            self.stages[stage].extend((number, seconds))
            self.stage_order[stage] = min((place, record.seed), self.stage_order.get(stage, (place, record.seed)))
        if record.judged_by:
            self.judges.add(record.judged_by)
        if record.trained_by:
            self.trainings.add(record.trained_by)
        messages = self.messages[record.verdict]
        words = without_numbers(record.reason or "")
        if words and (words in messages or len(messages) < _MOST_MESSAGES):
            message = messages.setdefault(words, Message(0, record))
            message.count += 1
            message.example = min(message.example, record, key=lambda each: each.seed)

    def results(self, entry: BenchEntry) -> Results:
        columns = np.frombuffer(self.numbers, _COLUMNS)
        _, firsts = np.unique(columns["seed"], return_index=True)
        stage_seconds = {}
        for stage in sorted(self.stages, key=self.stage_order.__getitem__):
            numbers, seconds = np.reshape(self.stages[stage], (-1, 2)).T
            stage_seconds[stage] = float(np.bincount(numbers.astype(int), seconds, len(columns))[firsts].mean())
        messages = [message for kind in self.messages.values() for message in kind.values()]
        messages.sort(key=lambda message: (-message.count, message.example.seed))
        # One episode that was judged by measurement is enough to make that the row's label.
        judged_by = min(self.judges, default=None)
        # Likewise, one policy that had a teacher makes it imitation.
        trained_by = min(self.trainings, default=None)
        return Results(entry, columns[firsts], stage_seconds, messages, judged_by, trained_by)


def read_results(folder: Path, entries: Sequence[BenchEntry]) -> list[Results]:
    """Return the episodes that these entries ask for. A torn or damaged line counts as not played."""
    gathered = {entry.key: (entry, _Gathered()) for entry in entries}
    offset = 0
    for line in episode_lines(folder):
        if (episode := read_line(line)) and episode[0] in gathered:
            entry, columns = gathered[episode[0]]
            if entry.asks_for(episode[1].seed):
                columns.add(episode[1], offset)
        offset += len(line)
    return [columns.results(entry) for entry, columns in gathered.values()]
