"""The page of one run: its verdict, its time by stage, and the scans that the agent took."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from spingym.devices import Found, Stage
from spingym.envs import Measurement, Outcome

from ..wording import apart_from_virtual_gates
from ._html import render
from ._panel_picture import MARK_COLOURS, panel_picture
from ._panels import Panel, choose_panels, gather_panels
from ._tree_view import search_tree

# The page of a run that is going on reloads itself this often (s).
_RELOAD_SECONDS = 10
# While the run goes on, drawing takes time from measuring: only the latest scans are shown.
_LATEST_WHILE_RUNNING = 3
# So is the last scan of each of this many stages.
_STAGES_WHILE_RUNNING = 6
# The heading and the colour of each verdict's banner.
_VERDICTS = {"success": ("Success", "good"), "false_claim": ("False claim", "bad"), "no_claim": ("No claim", "warn")}


@dataclass(frozen=True)
class _StageSection:
    stage: str
    total: int
    figures: list[tuple[Panel, str]]


def run_page(
    facts: Mapping[str, str],
    events: Sequence[Measurement | Stage | Found],
    outcome: Outcome | None,
    *,
    running: bool = False,
    stopped: str | None = None,
    figures: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    roles: Mapping[str, str] | None = None,
) -> str:
    """Return a self-contained HTML page. With `running` it reloads itself, and is cheap to draw again.

    `stopped` says what ended a run that has no outcome. `figures` are further embedded images, by heading.
    `units` and `roles` are those of the controls, by the names that the events use.
    """
    measurements = [event for event in events if isinstance(event, Measurement)]
    stage_seconds: dict[str, float] = defaultdict(float)
    requested: dict[str, float] = {}
    for measurement in measurements:
        stage_seconds[measurement.stage] += measurement.ended - measurement.started
        requested.update(measurement.request.at)
    if outcome:
        heading, tone = _VERDICTS[outcome.verdict]
        controls_heading = "Controls at the best or last point" if outcome.verdict == "no_claim" else "Claimed controls"
        stage_seconds = dict(outcome.stage_seconds)
    else:
        heading, tone = ("Running", "") if running else ("Unfinished", "warn")
        controls_heading = "Controls after the last measurement"
    stages = [event.name for event in events if isinstance(event, Stage)]
    values, virtual_gates = apart_from_virtual_gates(outcome.values if outcome else {})
    return render(
        "run.html",
        facts=facts,
        outcome=outcome,
        values=values,
        virtual_gates=virtual_gates,
        running=running,
        stopped=stopped,
        reload_seconds=_RELOAD_SECONDS,
        heading=heading,
        tone=tone,
        stage=stages[-1] if stages else None,
        lab_seconds=outcome.lab_seconds if outcome else max((each.ended for each in measurements), default=0.0),
        measurements=sum(bool(each.scan.values.size) for each in measurements),
        controls=outcome.controls if outcome else requested,
        controls_heading=controls_heading,
        units=units or {},
        roles=roles or {},
        stage_seconds={name: seconds for name, seconds in stage_seconds.items() if seconds},
        longest=max(stage_seconds.values(), default=0.0),
        tree=search_tree(events, with_scans=not running),
        sections=_sections(gather_panels(events, units), running),
        figures=figures or {},
        mark_colours=MARK_COLOURS,
    )


def _sections(panels: Sequence[Panel], running: bool) -> list[_StageSection]:
    if running:
        ends = sorted({panel.stage: index for index, panel in enumerate(panels)}.values())[-_STAGES_WHILE_RUNNING:]
        chosen = [panels[index] for index in sorted({*ends, *range(len(panels))[-_LATEST_WHILE_RUNNING:]})]
    else:
        chosen = choose_panels(panels)
    totals = Counter(panel.stage for panel in panels)
    sections = {stage: _StageSection(stage, total, []) for stage, total in totals.items()}
    for panel in chosen:
        sections[panel.stage].figures.append((panel, panel_picture(panel)))
    return [section for section in sections.values() if section.figures]
