"""What `check` found, as plain data and as text."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from spingym.devices.hardware.inspection import ControlState, SignalState

from ..wording import duration
from ._duration import Estimate


@dataclass(frozen=True)
class DeviceReport:
    """The state of a device. Values are those at the chip, in SI units.

    Attributes:
        chip: its name in the device file.
        identity: the same for the same chip and wiring.
        simulated: whether it is a virtual rack, or emulated instruments.
        controls: by role: value, limits, step, rate and safe value, and the value and limits at the source.
        signals: by role: value and limit.
        recovered: each control that was ramped back in, with its values before and after.
        faults: readings that failed.
        problems: values that would stop a run.
        lacks: by environment, what the device still needs for it.
        notes: habits of the drivers that are worked around, and what cannot be verified.
        optional: by environment, each optional role that is unfilled, with what that costs.
        estimates: by environment, the `seconds` that a run takes at the measured bus times, its DC `points`, and
            whether the rehearsal behind it was `complete`.
    """

    chip: str
    identity: str
    simulated: bool
    controls: Mapping[str, ControlState]
    signals: Mapping[str, SignalState]
    recovered: Mapping[str, tuple[float, float]]
    faults: tuple[str, ...]
    problems: tuple[str, ...]
    lacks: Mapping[str, tuple[str, ...]]
    notes: tuple[str, ...] = ()
    optional: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    estimates: Mapping[str, Estimate] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether everything was read and is within its limits."""
        return not (self.faults or self.problems)

    def as_dict(self) -> dict[str, Any]:
        """Return the report in types that JSON holds."""
        return {"ok": self.ok} | dataclasses.asdict(self)

    def __str__(self) -> str:
        controls = [("control", "at the chip", "limits", "step", "rate", "safe", "source", "at the source", "limits")]
        for name, c in self.controls.items():
            controls.append(
                (
                    _with_role(c.name, name),
                    _quantity(c.value, c.unit, "unread") + ("" if c.read_back else " (declared)"),
                    f"{c.low:.6g} to {c.high:.6g} {c.unit}",
                    f"{c.max_step:.6g} {c.unit}",
                    f"{c.ramp_rate:.6g} {c.unit}/s",
                    _quantity(c.safe, c.unit, "hold"),
                    c.parameter,
                    _quantity(c.source_value, c.source_unit, "unread"),
                    f"{c.source_limits[0]:.6g} to {c.source_limits[1]:.6g} {c.source_unit}",
                )
            )
        signals = [("signal", "at the chip", "limit", "meter", "one reading", "one point")] + [
            (
                _with_role(s.name, name),
                _quantity(s.value, s.unit, "unread"),
                _quantity(s.limit, s.unit, "none"),
                s.parameter,
                f"{s.read_seconds:.3g} s",
                f"{s.point_seconds:.3g} s",
            )
            for name, s in self.signals.items()
        ]
        needs = [(env, f"lacks {'; '.join(lacks)}" if lacks else "lacks nothing") for env, lacks in self.lacks.items()]
        findings = [
            f"Ramped {self.controls[name].name or name} from {before:.6g} to {after:.6g} {self.controls[name].unit}."
            for name, (before, after) in self.recovered.items()
        ]
        findings += [f"Note: {note}" for note in self.notes]
        findings += [f"Problem: {problem}" for problem in (*self.faults, *self.problems)]
        if self.ok:
            findings.append("Everything was read and is within its limits.")
        if not self.recovered:
            findings.append("Nothing was written.")
        title = f"{self.chip}, on {'a simulated rack' if self.simulated else 'instruments'}"
        parts = (title, _table(controls), _table(signals), _table(needs), self._outlook(), "\n".join(findings))
        return "\n\n".join(filter(None, parts))

    def _outlook(self) -> str:
        """Return the optional roles that are unfilled, each once, and the estimates."""
        users: dict[tuple[str, str], list[str]] = {}
        for env, costs in self.optional.items():
            for role_and_cost in costs.items():
                users.setdefault(role_and_cost, []).append(env)
        lines = [f"Optional, for {', '.join(envs)}: without {role}, {cost}." for (role, cost), envs in users.items()]
        for env, found in self.estimates.items():
            lines.append(
                f"Estimate: {env} takes {'about' if found.complete else 'at least'} {duration(found.seconds)} at these "
                f"bus times, with {found.points:,} DC points, if the chip is like a simulated one."
            )
        if not self.estimates and not all(self.lacks.values()):
            lines.append("Name an environment with --env for an estimate of how long its run takes.")
        return "\n".join(lines)


def _with_role(name: str, role: str) -> str:
    return role if name in ("", role) else f"{name} ({role})"


def _quantity(value: float | None, unit: str, missing: str) -> str:
    return missing if value is None else f"{value:.6g} {unit}"


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
