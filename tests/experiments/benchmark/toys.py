"""A user's module: a task that takes a millisecond, and agents that behave well and badly on it."""

import os
import random
import time
from pathlib import Path

import numpy as np

from spingym.devices import Control, Description, Point
from spingym.devices.simulators import Rack, Simulator
from spingym.envs import Goal, Reading, SearchTask
from spingym.envs.judges import Judge


class Slope(Simulator):
    """Reads the distance of one gate from a hidden voltage. A reading takes 1 s, and a ramp next to nothing."""

    def __init__(self, rng, difficulty="lab"):
        gate = Control("gate", -1.0, 1.0, max_step=2.0, ramp_rate=1e12)
        super().__init__(Description((gate,), integration=1.0), Rack(point=0.0))
        self.target = rng.uniform(-0.9, 0.9)

    @property
    def truth(self):
        return self.target

    def average(self, controls, starts, integration, signal):
        return np.abs(controls[:, 0] - self.target)


class Near(Goal):
    steps, worst = 20, 2.0

    def probe(self, point):
        distance = float((yield Point(at=point)).values)
        return Reading(distance, done=distance < 0.05)


class NearJudge(Judge):
    def met(self, truth, briefing, claim):
        return abs(claim.controls["gate"] - truth) < 0.05


class Valley(SearchTask):
    """Bring one gate within 50 mV of a hidden voltage."""

    budget, controls, judge = 1000.0, ("gate",), NearJudge()

    def __init__(self, reach: float = 1.0):
        self.reach = reach

    def simulator(self, rng, difficulty):
        return Slope(rng)

    def goal(self, briefing):
        return Near({"gate": (-self.reach, self.reach)})


class Walker:
    """Starts at -1 and moves up by `gain` times the distance. With a gain of 1 its second point is the answer."""

    def __init__(self, gain: float = 1.0, idle: float = 0.0, name: str = ""):
        if gain > 5:
            raise ValueError("the gain is too high")
        self.gain = gain

    def reset(self, observation_space, action_space, rng):
        self.rng, self.steps = rng, 0

    def act(self, observation, info):
        self.steps += 1
        return [-1.0] if self.steps == 1 else np.clip(observation["point"] + self.gain * observation["score"], -1, 1)


class Careless(Walker):
    """Draws from the global generators, remembers earlier episodes, and prints."""

    episodes = 0

    def reset(self, observation_space, action_space, rng):
        self.episodes += 1
        print("chatter")
        os.write(1, b"raw chatter\n")

    def act(self, observation, info):
        return [(random.uniform(-1, 1) + np.random.uniform(-1, 1)) / 2 / self.episodes]  # noqa: NPY002


class Faulty(Walker):
    """Fails after its first point on devices whose hidden voltage is above `above`."""

    def __init__(self, fault: str = "raise", above: float = 0.0, name: str = "out of luck"):
        self.gain, self.fault, self.above, self.name = 1.0, fault, above, name

    def act(self, observation, info):
        if self.steps and observation["score"][0] > 1 + self.above:
            if self.fault == "hang":
                time.sleep(600)
            if self.fault == "die":
                os._exit(7)
            if self.fault == "nan":
                return [np.nan]
            raise {"raise": RuntimeError, "exit": SystemExit, "interrupt": KeyboardInterrupt}[self.fault](self.name)
        return super().act(observation, info)


class Slow(Walker):
    """Takes 50 ms an episode, and tells the file in TOY_PIDS which process plays."""

    def reset(self, observation_space, action_space, rng):
        with Path(os.environ.get("TOY_PIDS", os.devnull)).open("a") as file:
            print(os.getpid(), file=file)
        time.sleep(0.05)
        super().reset(observation_space, action_space, rng)


class Gambler:
    """Reads `looks` times at -1 V. It claims the right point with two looks or more, and 0 V with fewer."""

    interface = "requests"

    def __init__(self, looks: int = 0):
        self.looks = looks

    def reset(self, observation_space, action_space, rng):
        self.left = self.looks

    def act(self, observation, info):
        from spingym.envs import Claim

        self.left -= 1
        if self.left >= 0:
            return Point(at={"gate": -1.0}, integration=1.0 if self.looks > 1 else 1e-3)
        return Claim({"gate": observation["values"][0] - 1 if self.looks > 1 else 0.0})


class Loaded(Walker):
    """Reads its gain from a file."""

    def __init__(self, weights: str):
        self.gain = float(Path(weights).read_text())


def fit(env, out, rate: float = 0.5, epochs: int = 1):
    """Train the gain, which comes closer to 1 with each epoch."""
    if rate > 1:
        raise FloatingPointError("the training diverged")
    (out / "gain.txt").write_text(str(1 - (1 - rate) ** epochs))
    return f"toys:Loaded:weights={out / 'gain.txt'}"
