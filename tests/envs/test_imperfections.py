"""Imperfections as parts: how they are named, composed and drawn, on a small simulator of a user's."""

import pickle
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pytest

from spingym import make
from spingym.devices import Control, Description, Digitiser, Guard, Point, Trace
from spingym.devices.simulators import Imperfection, Rack, Simulator, WrongScales, hide_truth
from spingym.envs import Claim, Task
from spingym.envs.judges import Judge
from spingym.errors import InputError

SCALES = {"width": 0.1, "peak_current": 1e-9, "polarity": -1.0}


class Shift(Imperfection):
    name = "shift"
    largest = 0.2
    wild = (0.1, 0.2)

    def apply(self, simulator, rng):
        simulator.level += self.size


@dataclass(frozen=True)
class Offset(Imperfection):
    largest = 3.0

    def apply(self, simulator, rng):
        simulator.add_distortion(lambda values, times, signal: values + self.size)


class Chip(Simulator):
    known_imperfections = (Shift,)

    def __init__(self, rng, difficulty="lab"):
        gate = Control("gate", -1.0, 1.0, max_step=0.1, ramp_rate=1.0)
        super().__init__(Description((gate,), digitiser=Digitiser(1e3, 1e2, 1.0), scales=SCALES), Rack(point=0.1))
        self.level = rng.uniform(0, 0.01)
        if difficulty == "wild":
            self.add_wild_imperfections(rng)

    @property
    def truth(self):
        return self.level

    def average(self, controls, starts, integration, signal):
        return np.full(len(starts), self.level)

    def record(self, request, route, start):
        return np.full(route.size, self.level)


class LevelJudge(Judge):
    def met(self, truth, briefing, claim):
        return claim.values["level"] == truth


class ReadLevel(Task):
    budget = 10.0
    hints = ("surveyed",)
    judge = LevelJudge()

    def simulator(self, rng, difficulty):
        return Chip(rng, difficulty)

    def scene(self, rng, difficulty):
        return self.draw(rng, difficulty), {"surveyed": 0.0}

    def survey(self, description, start):
        yield Point()
        return {"surveyed": 1.0}

    def confirm(self, briefing, claim):
        return float((yield Point()).values) == claim.values["level"]


def reading(seed=0, **options):
    env = make(ReadLevel, **options)
    env.reset(seed=seed)
    return float(env.step(Point())[-1]["scan"].values)


@pytest.mark.parametrize(
    ("imperfections", "added"),
    [
        ("shift", 0.2),
        ("shift@1e+1", 10.0),
        ("shift@-0.05 + wrong_scales", -0.05),
        (Shift, 0.2),
        (Offset(), 3.0),
        (["shift@0.1", Offset(2.0)], 2.1),
    ],
)
def test_imperfections_compose_on_the_chip_of_the_same_seed(imperfections, added):
    assert reading(imperfections=imperfections) == pytest.approx(reading() + added)


def test_a_users_own_is_named_by_its_module(tmp_path, monkeypatch):
    (tmp_path / "own_flaws.py").write_text(
        "from spingym.devices.simulators import Imperfection\n"
        "class Gain(Imperfection):\n"
        "    largest = 2.0\n"
        "    def apply(self, simulator, rng):\n"
        "        simulator.add_distortion(lambda values, times, signal: values * self.size)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert reading(imperfections="own_flaws:Gain@3+shift") == pytest.approx(3 * (reading() + 0.2))


def test_they_go_on_the_simulators_of_a_device_function_too():
    assert reading(device=Chip, imperfections="shift") == pytest.approx(reading(device=Chip) + 0.2)


def test_the_judge_sees_the_imperfect_chip():
    env = make(ReadLevel, imperfections="shift")
    for level, verdict in ((reading(), "false_claim"), (reading(imperfections="shift"), "success")):
        env.reset(seed=0)
        env.step(Claim({}, {"level": level}))
        assert env.outcome().verdict == verdict


def test_a_distortion_gets_the_time_of_each_sample():
    chip = Chip(np.random.default_rng(0))
    chip.add_distortion(lambda values, times, signal: times)
    assert np.diff(Guard(chip).measure(Trace(0.005)).values) == pytest.approx([1e-3] * 4)


@pytest.mark.parametrize(
    ("options", "surveyed"), [({}, 0.0), ({"difficulty": "wild"}, 1.0), ({"imperfections": "shift"}, 1.0)]
)
def test_an_unmeasured_chip_starts_by_the_survey(options, surveyed):
    assert make(ReadLevel, **options).reset(seed=0)[1]["briefing"].hints == {"surveyed": surveyed}


def test_the_agent_is_told_the_wrong_scales_of_its_own_chip():
    env = make(ReadLevel, imperfections="wrong_scales")
    told = [env.reset(seed=seed)[1]["briefing"].description.scales for seed in range(20)]
    assert {round(scales["width"], 6) for scales in told} == {0.05, 0.2}
    assert {round(scales["peak_current"] / 1e-9, 6) for scales in told} == {0.1, 10.0}
    assert {scales["polarity"] for scales in told} == {-1.0}


def test_wild_chips_draw_each_imperfection_by_its_chance_and_range():
    chips = [Chip(np.random.default_rng(seed), "wild") for seed in range(300)]
    shifts = [each.size for chip in chips for each in chip.imperfections if isinstance(each, Shift)]
    assert 120 < len(shifts) < 180
    assert 0.1 <= min(shifts) < 0.11 < 0.19 < max(shifts) <= 0.2
    assert all(isinstance(chip.imperfections[-1], WrongScales) for chip in chips)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"imperfections": "shfit"}, "Did you mean 'shift'"),
        ({"imperfections": "shift@big"}, "must be a number"),
        ({"imperfections": "shift@nan"}, "finite"),
        ({"imperfections": "shift+shift@0.1"}, "twice"),
        ({"imperfections": "wrong_scales@0.5"}, "1 or more"),
        ({"imperfections": "json:loads"}, "no imperfection"),
        ({"imperfections": [3]}, "no imperfection"),
        ({"imperfections": "shift", "device": Chip(np.random.default_rng(0))}, "as it is drawn"),
        ({"imperfections": "shift", "device": lambda rng, _: hide_truth(Chip(rng))}, "this device is none"),
    ],
)
def test_bad_imperfections_are_refused_with_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        make(ReadLevel, **options)


def test_an_imperfection_survives_pickling():
    assert pickle.loads(pickle.dumps(WrongScales(1.5))) == WrongScales(1.5) != WrongScales()


def test_with_the_truth_hidden_a_measurement_judges():
    env = make(ReadLevel, device=lambda rng, _: hide_truth(Chip(rng)))
    env.reset(seed=0)
    env.step(Claim({}, {"level": 5.0}))
    assert (env.outcome().verdict, env.outcome().judged_by) == ("false_claim", "measurement")


def test_a_truth_that_the_judge_cannot_read_is_reported():
    @runtime_checkable
    class Occupied(Protocol):
        def occupation(self): ...

    class Picky(ReadLevel):
        judge = type("PickyJudge", (LevelJudge,), {"protocol": Occupied})()

    with pytest.warns(UserWarning, match="cannot read this simulator's truth, a float.*Occupied.*lacks: occupation"):
        make(Picky)
