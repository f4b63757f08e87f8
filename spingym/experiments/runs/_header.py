"""What `run.json` holds: the settings that make two runs the same run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from spingym import agents


@dataclass(frozen=True)
class Draw:
    """Which simulated device: the one that this environment draws from this seed."""

    env: str
    seed: int
    difficulty: str

    def __str__(self) -> str:
        return f"the {self.difficulty} simulator of {self.env}, seed {self.seed}"


@dataclass(frozen=True)
class RunSettings:
    """What was asked for. A resume must ask for the same.

    Attributes:
        env, agent: their names, with their options in alphabetical order.
        start: `present`, `ground`, the controls to start from, or None.
    """

    env: str
    agent: str
    seed: int
    start: str | Mapping[str, float] | None
    from_stage: str | None

    def comparable(self) -> "RunSettings":
        """Return the settings with one of spingym's own agent classes named as in every release: without its module."""
        module, _, name = self.agent.partition(":")
        if not module.startswith("spingym."):
            return self
        # A class that was renamed is still found under its released name.
        return replace(self, agent=f"spingym:{getattr(getattr(agents, name, None), '__qualname__', name)}")


@dataclass(frozen=True)
class Header:
    """What a run is.

    Attributes:
        settings: what was asked for.
        device: the draw of a plain simulator, or the identity of any other device.
        controls: the unit of each control, in the order of the journal's positions.
        limits: the lowest and highest value of each control.
        simulated: true for a simulator or a virtual rack.
        budget: the lab time (s) that the run may take.
        created: when, in ISO 8601.
        spingym: the release that started the run.
        snapshot: of the station, at the start. None where the run has no database.
        names: the lab's own name for each role of a control or signal that has one.
        addresses: where each instrument was at the start, by its name.
    """

    settings: RunSettings
    device: Draw | str
    controls: Mapping[str, str]
    limits: Mapping[str, tuple[float, float]]
    simulated: bool
    budget: float
    created: str
    spingym: str
    snapshot: Mapping[str, Any] | None
    names: Mapping[str, str] = field(default_factory=dict)
    addresses: Mapping[str, str] = field(default_factory=dict)

    def differences(self, now: "Header") -> list[str]:
        """Return what keeps `now` from being this run, one phrase each."""
        pairs = {
            name: (value, vars(now.settings.comparable())[name])
            for name, value in vars(self.settings.comparable()).items()
        }
        pairs["device"] = (self.device, now.device)
        if self.device == now.device:
            pairs["list of controls"] = (list(self.controls), list(now.controls))
            pairs |= {f"range of {name}": (old, now.limits.get(name, old)) for name, old in self.limits.items()}
        return [f"its {name} is {old}, not {new}" for name, (old, new) in pairs.items() if old != new]
