"""The result of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from spingym.envs import Outcome

from ..wording import apart_from_virtual_gates


@dataclass(frozen=True)
class TuneResult(Outcome):
    """An `Outcome`, with the accounts of the run. `lab_seconds` covers the whole run, before a resume too.

    Attributes:
        env, agent, seed: what was run.
        compute_seconds: the agent's own time.
        replayed: how many measurements this call took from the journal. Moves that read nothing do not count.
        simulated: true for a simulator or a virtual rack.
        folder: where the records are.
        names: the lab's own name for each role in `controls` that has one.
    """

    env: str
    agent: str
    seed: int
    compute_seconds: float
    replayed: int
    simulated: bool
    folder: Path
    names: Mapping[str, str] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        """Return the result as plain JSON values."""
        return {each.name: getattr(self, each.name) for each in fields(self)} | {
            "controls": dict(self.controls),
            "values": dict(self.values),
            "alternatives": [dict(point) for point in self.alternatives],
            "stage_seconds": dict(self.stage_seconds),
            "tunable": None if self.tunable is None else bool(self.tunable),
            "names": dict(self.names),
            "folder": str(self.folder),
        }

    def __str__(self) -> str:
        stages = ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in self.stage_seconds.items())
        judge = "the simulator's truth" if self.judged_by == "truth" else "a confirming measurement"
        claimed = self.verdict != "no_claim"
        controls = (f"{self.names.get(role, role)} = {value:.6g}" for role, value in self.controls.items())
        values, virtual_gates = apart_from_virtual_gates(self.values)
        matrix = (f"{row[0]:<4}" + " ".join(f"{cell:>6}" for cell in row[1:]) for row in virtual_gates)
        rows = {
            "Verdict": f"{self.verdict}, judged by {judge}" if claimed else f"no_claim. {self.reason}",
            "Run": f"{self.env} by {self.agent}, seed {self.seed}" + (", simulated" if self.simulated else ""),
            "Claimed" if claimed else "Best point": ", ".join(controls) + " (SI units)",
            "Values": ", ".join(f"{name} = {value:.4g}" for name, value in values.items()),
            "Virtual": f"\n{'':13}".join(matrix),
            "Alternatives": len(self.alternatives),
            "Lab time": f"{self.lab_seconds:.1f} s" + (f" ({stages})" if stages else ""),
            "Steps": f"{self.steps}, with {self.compute_seconds:.2f} s of compute",
            "Replayed": self.replayed and f"{self.replayed} measurements",
            "Folder": self.folder,
        }
        return "\n".join(f"{label:<13}{text}" for label, text in rows.items() if text)
