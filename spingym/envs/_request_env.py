"""The request interface: an action is a measurement request, a claim or giving up."""

import copy
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, cast

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.devices import Device, Move, Note, NotTunable, Plan, Stage
from spingym.devices.plans import drive, run_plan
from spingym.devices.simulators.base import Simulator, check_difficulty
from spingym.devices.simulators.choosing import ImperfectionSources, choose_imperfections
from spingym.errors import InputError, LimitError, SpingymError, UnknownNameError
from spingym.procedures.starting import check_leakage, ground, require_grounded
from spingym.scans import Scan

from ._actions import Action, Claim, GiveUp, RequestSpace
from ._outcome import Outcome, Recorder
from ._readings import LARGEST, Readings
from ._task import Briefing, SearchTask, Task
from .picture import picture
from .search import VERDICT_REWARDS, refuse_reset_options
from .session import BudgetSpent, Session, readable_truth

# Refused requests and notes cost no lab time, so the budget alone would not end an agent that sends nothing else.
_MOST_FREE_ACTIONS = 1000

DeviceSource = Device | Callable[[Generator, str], Device] | str | os.PathLike[str]
StepResult = tuple[dict[str, Any], float, bool, bool, dict[str, Any]]


class RequestEnv(gymnasium.Env):
    """A task on a device, played by measurement requests.

    The action space is a `RequestSpace`. An observation holds the latest answer as flat `values` with their `shape`
    (rows, columns), the `controls`, the share of the `budget_left`, and `refused`. `info["scan"]` is the same answer as
    a Scan. An action outside the space raises `LimitError`. One that the guard refuses moves nothing, and
    `info["refused"]` says why. The last `info` of an episode has its `verdict`, and `is_success`.

    The reward is minus the share of the budget that the step took. On a tune-up, a claim earns 1 more if a fresh
    measurement confirms it, and 1 less if not. So a tuned device is worth more than giving up, and a guess less.

    Args:
        task: what to do.
        device: a Device, the path of a device file, or a function of a generator and a difficulty that returns a
            Device. By default, a simulator drawn from the reset seed.
        difficulty: of a simulator: `easy`, `lab`, `hard` or `wild`.
        render_mode: `rgb_array` draws the latest scan.
        reward: `truth` adds the judge's view, for training on simulators only.
        start: `present`, `ground`, or control values to ramp to. Without it, a search is centred on the present
            values, and a tune-up refuses hardware that is not grounded.
        from_stage: where to enter a tune-up.
        max_lab_time: the budget (s), in place of the task's.
        recorder: is told of every measurement and note.
        imperfections: effects of real chips to add to a simulator, as in `bias_offset+shifted_dip@0.02`, or a list of
            names, classes and instances. With any, and at `wild`, the hints come from the task's survey.
        earlier: the `values` of an earlier outcome on this device, which the briefing passes on.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
    interface = "requests"
    observe = "scan"
    action_space: RequestSpace

    def __init__(
        self,
        task: Task,
        device: DeviceSource | None = None,
        difficulty: str = "lab",
        render_mode: Literal["rgb_array"] | None = None,
        reward: Literal["measured", "truth"] = "measured",
        start: str | Mapping[str, float] | None = None,
        from_stage: str | None = None,
        max_lab_time: float | None = None,
        recorder: Recorder | None = None,
        imperfections: ImperfectionSources | None = None,
        earlier: Mapping[str, float] | None = None,
    ) -> None:
        check_difficulty(difficulty)
        if reward not in ("measured", "truth"):
            raise UnknownNameError.among("reward", reward, ("measured", "truth"))
        if isinstance(start, str) and start not in ("present", "ground"):
            raise UnknownNameError.among("start", start, ("present", "ground"))
        if from_stage is not None and (from_stage := from_stage.replace("_", "-")) not in task.stages:
            raise UnknownNameError.among(f"stage at which to enter {task.name}", from_stage, task.stages)
        if max_lab_time is not None and not 0 < max_lab_time < math.inf:
            raise InputError(
                f"The lab time is limited to {max_lab_time} s, but the limit must be above zero and finite."
            )
        self.task = task
        self.difficulty = difficulty
        self.render_mode = render_mode
        self.reward = reward
        self.rewards_claims = not isinstance(task, SearchTask)
        self.budget = float(max_lab_time or task.budget)
        self._start = start
        self._from_stage = from_stage
        self._earlier = dict(earlier or {})
        self._recorder = recorder or Recorder()
        self._opened: Any = None
        if isinstance(device, str | os.PathLike):
            from spingym.devices import open_device

            device = self._opened = open_device(device)
        self._source = cast(Device | Callable[[Generator, str], Device] | None, device)
        self._session: Session | None = None
        try:
            self._describe(imperfections)
        except BaseException:
            self.close()
            raise

    def _describe(self, imperfections: ImperfectionSources | None) -> None:
        source = self._source
        rng = np.random.default_rng(0)
        example = source if isinstance(source, Device) else (source or self.task.simulator)(rng, self.difficulty)
        if imperfections:
            if example is source:
                raise InputError("Imperfections go on a simulator as it is drawn. Give `device` a function, or none.")
            self.task = self.task.with_imperfections(choose_imperfections(imperfections, example))
            self.task.add_imperfections(example, rng)
        self._unmeasured = bool(imperfections) or self.difficulty == "wild"
        self.description = example.description
        if lacking := self.task.lacks(self.description):
            raise InputError(f"For {self.task.name} the device still needs {'; '.join(lacking)}.")
        if readable_truth(self.task, example) is None and self.reward == "truth":
            raise InputError("reward='truth' needs a simulator's hidden state, and this device has none.")
        self.action_space = RequestSpace(self.description)
        self.observation_space = spaces.Dict(
            {
                "values": Readings(),
                "shape": spaces.Box(0, np.iinfo(np.int32).max, (2,), np.int64),
                "controls": spaces.Box(-LARGEST, LARGEST, (len(self.description.controls),), np.float64),
                "budget_left": spaces.Box(0, 1, (1,), np.float64),
                "refused": spaces.Discrete(2),
            }
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start an episode. `info["briefing"]` is what the agent is told. There are no `options`.

        If the opening checks or the survey fail, `info["halted"]` says why. The hints are then not to be read, and the
        first step ends the episode with that reason, whatever its action.
        """
        refuse_reset_options(options)
        super().reset(seed=seed)
        rng = np.random.default_rng(self.np_random.integers(2**63))
        hints: Mapping[str, float] | None = None
        if self._source is None:
            device, hints = self.task.scene(rng, self.difficulty)
        else:
            device = self._source if isinstance(self._source, Device) else self._source(rng, self.difficulty)
        self.description = self.task.add_imperfections(device, rng).description
        if self._unmeasured:
            hints = None
        self._device = device
        self._session = session = Session(self.task, device, self.budget, self._recorder)
        self._free_actions = 0
        self._halt: str | None = None
        try:
            hints = drive(self._opening(isinstance(device, Simulator), hints), session.answer)
        except (NotTunable, BudgetSpent) as reason:
            # Gymnasium cannot end an episode in reset, so the first step does.
            self._halt, hints = str(reason), dict.fromkeys(self.task.hints, 0.0)
        position = session.guard.position()
        self.briefing = Briefing(
            self.task.name,
            self.description,
            position,
            hints,
            self.budget,
            self._from_stage,
            self.task.terms,
            self._earlier,
        )
        session.answer(Stage("search" if isinstance(self.task, SearchTask) else "tune-up"))
        info = {"briefing": self.briefing, "lab_seconds": session.seconds}
        return self._observe(None, False), info | ({"halted": self._halt} if self._halt else {})

    def _opening(self, simulated: bool, hints: Mapping[str, float] | None) -> Plan[Mapping[str, float]]:
        guard = self._episode.guard
        tune_up = not isinstance(self.task, SearchTask)
        if self._start not in (None, "present"):
            yield Move(at=ground(self.description) if isinstance(self._start, str) else self._start)
            hints = None
        elif tune_up and not (simulated or self._start or self._from_stage):
            require_grounded(self.description, guard.position())
        # A control outside its limits is refused here, once, and not at every step.
        guard.route(Move())
        if tune_up and any(signal.name == "leakage" for signal in self.description.signals):
            yield from check_leakage(self.description, guard.position())
        if hints is None:
            start = guard.position()
            hints = yield from self.task.survey(self.description, start)
            if guard.position() != start:
                yield Move(at=start)
        return hints

    @property
    def _episode(self) -> Session:
        """The present episode's accounts. They are the environment's own, and no agent is given them."""
        if self._session is None:
            raise gymnasium.error.ResetNeeded("Call reset() before using the environment.")
        return self._session

    def step(self, action: Any) -> StepResult:
        """Carry out a request, or end the episode."""
        session = self._episode
        if session.outcome:
            raise gymnasium.error.ResetNeeded("The episode is over. Call reset() to start another.")
        before = session.seconds
        scan = None
        truncated = False
        info: dict[str, Any] = {}
        decoded = self.action_space.decode(action)
        try:
            scan = self._act(decoded)
        except LimitError as refusal:
            info["refused"] = str(refusal)
        except BudgetSpent as reason:
            truncated = True
            session.give_up(str(reason))
        info |= {"scan": scan, "lab_seconds": session.seconds}
        self._free_actions = self._free_actions + 1 if scan is None or not scan.values.size else 0
        if self._free_actions > _MOST_FREE_ACTIONS and not session.outcome:
            truncated = True
            session.give_up(
                f"{_MOST_FREE_ACTIONS} actions in a row measured nothing. {info.get('refused', '')}".strip()
            )
        info |= self._verdict_info()
        # On hardware the confirming measurement may run past the budget, and that is not the agent's doing.
        reward = (min(before, self.budget) - min(session.seconds, self.budget)) / self.budget
        reward += self._verdict_reward() if self.reward == "truth" else self._claim_reward()
        return self._observe(scan, "refused" in info), reward, bool(session.outcome) and not truncated, truncated, info

    def _act(self, action: Action) -> Scan | None:
        session = self._episode
        if self._halt:
            session.give_up(self._halt)
        elif isinstance(action, GiveUp):
            session.give_up(action.reason, action.best)
        elif isinstance(action, Claim):
            session.claim(action, self.briefing)
        else:
            scan = session.answer(action)
            session.steps += not isinstance(action, Note | Move)
            return scan
        return None

    def _verdict_reward(self) -> float:
        """Return what `reward="truth"` adds for the verdict: 1 for a success and -1 for a false claim."""
        outcome = self._episode.outcome
        return 0.0 if outcome is None else VERDICT_REWARDS[outcome.verdict]

    def _claim_reward(self) -> float:
        """Return what the default reward adds for a claim: 1 if a fresh measurement confirms it, and -1 if not."""
        outcome = self._episode.outcome
        if not self.rewards_claims or outcome is None or outcome.verdict == "no_claim":
            return 0.0
        if outcome.judged_by == "measurement" or not isinstance(self._device, Simulator):
            return self._verdict_reward()
        # The verdict came from the truth, which this reward must not. A copy is measured, so that the episode's
        # device, lab time and records stay as the claim left them.
        try:
            twin = copy.deepcopy(self._device)
        except TypeError:
            # A simulator that holds a file or a lock cannot be copied.
            return self._verdict_reward()
        claim = Claim(outcome.controls, outcome.values, outcome.alternatives)
        try:
            confirmed = run_plan(self._episode.confirmation(claim, self.briefing), twin)
        except SpingymError:
            confirmed = False
        return 1.0 if confirmed else -1.0

    def _verdict_info(self) -> dict[str, Any]:
        """Return what the last `info` says of the verdict, since a vector resets before `outcome` can be asked."""
        outcome = self._episode.outcome
        return {} if outcome is None else {"verdict": outcome.verdict, "is_success": outcome.verdict == "success"}

    def _observe(self, scan: Scan | None, refused: bool) -> dict[str, Any]:
        values = np.empty(0) if scan is None else scan.values
        return {
            "values": values.flatten(),
            "shape": np.array((1, 1, *values.shape)[-2:], np.int64),
            "controls": np.array(self._episode.guard.device.position(), dtype=float),
            "budget_left": np.array([max(1 - self._episode.seconds / self.budget, 0.0)]),
            "refused": np.int64(refused),
        }

    def outcome(self) -> Outcome:
        """Return the verdict and accounts of the episode that has just ended."""
        if self._episode.outcome is None:
            raise InputError("The episode has not ended, so it has no outcome yet.")
        return self._episode.outcome

    def render(self) -> NDArray[np.uint8] | None:
        """Return a picture of the latest scan."""
        return picture(self._episode.latest) if self.render_mode else None

    def close(self) -> None:
        """Close a device that was opened from a file. Its controls stay where they are."""
        if self._opened is not None:
            self._opened.close()
            self._opened = None
