"""Read a run's folder, and write its page."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from spingym.devices import Note
from spingym.envs import Measurement
from spingym.envs.building import stored_task
from spingym.errors import InputError

from ._folder import RunFolder, replace_text
from ._header import Header
from ._journal import History, read_journal
from ._lab_terms import LabTerms
from ._result import TuneResult

# A task's own figures are as wide as the page.
_DPI = 110


@dataclass(frozen=True)
class RecordedRun:
    """What a run's folder holds.

    Attributes:
        folder, env, agent, seed: where it is and what was run.
        events: every measurement and note, in order, with those that a resume took or set aside. A line or
            map that was stopped holds NaN where it got no further. Controls and signals are named by role.
        result: None until the run has ended.
    """

    folder: Path
    env: str
    agent: str
    seed: int
    events: tuple[Measurement | Note, ...]
    result: TuneResult | None

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        """The events that read something."""
        return tuple(event for event in self.events if isinstance(event, Measurement) and event.scan.values.size)


def read_run(folder: str | os.PathLike[str]) -> RecordedRun:
    """Return what a run has recorded. It may be finished, stopped or still going, and nothing is changed.

    Args:
        folder: one that `tune` wrote.

    Returns:
        Its settings, its measurements in SI units, and its result if it has one.

    Examples:
        >>> import tempfile, spingym
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = spingym.tune("DonorBalance", "random", out=folder, max_lab_time=2)
        ...     run = read_run(folder)
        >>> run.env, run.measurements[0].scan.unit
        ('DonorBalance', 'A')
    """
    run = RunFolder(folder)
    settings = run.header().settings
    result = run.result()
    events = tuple(read_journal(run.journal).events())
    return RecordedRun(run.path, settings.env, settings.agent, settings.seed, events, result)


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write a run's page afresh from its journal.

    Args:
        folder: one that `tune` wrote.

    Returns:
        The path of the page.

    Examples:
        >>> import tempfile, spingym
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = spingym.tune("DonorBalance", "random", out=folder, max_lab_time=2)
        ...     "No claim" in write_report(folder).read_text(encoding="utf-8")
        True
    """
    run = RunFolder(folder)
    header = run.header()
    result = run.result()
    history = read_journal(run.journal)
    try:
        write_page(run, header, history, result)
    except OSError as error:
        raise InputError(f"Cannot write {run.report} ({error.strerror}). Check the folder's permissions.") from None
    return run.report


def write_page(
    folder: RunFolder, header: Header, history: History, result: TuneResult | None, running: bool = False
) -> None:
    """Write the page of a run that is in memory."""
    from .._pages._run_page import run_page

    settings = header.settings
    facts = {
        "Environment": settings.env,
        "Agent": settings.agent,
        "Seed": str(settings.seed),
        "Device": str(header.device),
        "Simulated": "yes" if header.simulated else "no",
        "Started": header.created,
    }
    figures = {} if running else _figures(settings.env, history)
    terms = LabTerms(header)
    if result:
        result = replace(result, controls={terms.name(role): value for role, value in result.controls.items()})
    page = run_page(
        facts,
        list(terms.events(history)),
        result,
        running=running,
        stopped=folder.stop_message(),
        figures=figures,
        units=terms.units,
        roles={name: role for role, name in header.names.items()},
    )
    replace_text(folder.report, page)


def _figures(env: str, history: History) -> dict[str, str]:
    from .._pages._html import embedded

    # A task knows only what its plan asked for and got: not the ramps of a resume, nor a sweep that was stopped.
    planned = (event for entry in history.entries if entry.planned for event in (*entry.notes, entry.measurement))
    events = [*planned, *history.last_notes]
    try:
        return {title: embedded(figure, _DPI) for title, figure in stored_task(env).figures(events).items()}
    except InputError:
        # A user's own task may be gone, or may not know the scans of an earlier recipe. They are still worth a page.
        return {}
