"""The shipped contract checks pass what is sound, and name each kind of fault."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from spingym.devices import Digitiser
from spingym.envs import Reading
from spingym.errors import InputError
from spingym.experiments.contracts import ContractError, check_agent, check_simulator, check_task


def variant(base, **members):
    return type("Variant", (base,), members)


def unseeded():
    return np.random.uniform(-1, 1)  # noqa: NPY002


def test_the_donor_family_keeps_the_contracts():
    check_agent("staged")
    check_agent("hill", difficulty="easy")
    check_task("DonorBalance", guesses=3)
    check_task("DonorTuneUp", guesses=20)


def test_the_toys_do_and_the_callers_generator_is_left_alone(toys):
    np.random.seed(5)  # noqa: NPY002
    check_agent(toys.Walker(), toys.Valley())
    check_task(toys.Valley)
    assert unseeded() == np.random.RandomState(5).uniform(-1, 1)


def test_faulty_agents_are_named(toys):
    def forgetful(self, observation_space, action_space, rng):
        self.steps = getattr(self, "steps", 0)

    locked = toys.Walker()
    locked.lock = threading.Lock()
    for agent, message in [
        (variant(toys.Walker, act=lambda *_: [unseeded()]), "does not repeat"),
        (variant(toys.Walker, act=lambda *_: [np.random.default_rng().random()]), "does not repeat"),
        (variant(toys.Walker, reset=forgetful), "Clear in `reset`"),
        (variant(toys.Walker, act=lambda *_: [2.0]), "from -1 to 1"),
        ("toys:Faulty:above=-1", "RuntimeError: out of luck"),
        (locked, "cannot be sent to a worker"),
    ]:
        with pytest.raises(ContractError, match=message):
            check_agent(agent, toys.Valley())


def test_faulty_simulators_are_named(toys):
    def described(**changes):
        def draw(rng, difficulty):
            device = toys.Slope(rng)
            device.description = replace(device.description, **{key: of(rng) for key, of in changes.items()})
            return device

        return draw

    def drifting(self):
        self.target += 0.01

    def free(self, request, route):
        self.place(route.setpoints[-1])
        return np.zeros(route.size)

    for draw, message in [
        (variant(toys.Slope, average=lambda _, controls, *rest: controls[:, 0] + unseeded()), "does not repeat"),
        (variant(toys.Slope, average=lambda _, controls, *rest: controls[:, 0]), "Every seed gives the same"),
        (variant(toys.Slope, average=lambda _, controls, *rest: controls[:, 0] * np.nan), "read nan"),
        (variant(toys.Slope, average=lambda *_: np.ones(1)), "returned 1 values where 3"),
        (variant(toys.Slope, truth=property(drifting)), "Reading `truth` changes"),
        (variant(toys.Slope, acquire=free), "clock is charged less"),
        (variant(toys.Slope, place=lambda *_: None), "not the last setpoint"),
        (variant(toys.Slope, position=lambda _: np.array([5.0])), "start within its limits"),
        (described(scales=lambda rng: {"answer": rng.random()}), "description differs"),
        (described(digitiser=lambda _: Digitiser(1e3, 1e2, 1.0)), "must define record"),
        (lambda rng: toys.Slope(rng), "cannot be drawn"),
        (lambda *_: 3, "is no Device"),
    ]:
        with pytest.raises(ContractError, match=message):
            check_simulator(draw)


def test_faulty_tasks_are_named(toys):
    def scoring(reading, box=(-1, 1)):
        def probe(self, point):
            yield from toys.Near.probe(self, point)
            return reading()

        return variant(toys.Valley, goal=lambda *_: variant(toys.Near, probe=probe)({"gate": box}))

    for task, message in [
        (scoring(lambda: Reading(3.0)), "score must lie from 0"),
        (scoring(lambda: Reading(np.nan)), "score must lie from 0"),
        (scoring(lambda: Reading(1.0, features=(1.0,))), "random search fails"),
        (scoring(lambda: Reading(abs(unseeded()))), "does not repeat"),
        (scoring(lambda: Reading(1.0), box=(2, 3)), "refused every probe"),
        (variant(toys.Valley, hints=("slope",)), "names the hints"),
        (variant(toys.Valley, judge=variant(toys.NearJudge, met=lambda _, truth, *rest: truth > 0)()), "be guessed"),
    ]:
        with pytest.raises(ContractError, match=message):
            check_task(task)


def test_a_given_device_is_never_driven(toys):
    device = toys.Slope(np.random.default_rng(0))
    for check in (
        lambda: check_simulator(device),
        lambda: check_task(toys.Valley, device=device),
        lambda: check_agent("random", "DonorBalance:device=lab.toml"),
    ):
        with pytest.raises(InputError, match="never drive"):
            check()
    with pytest.raises(ContractError, match="never drive"):
        check_simulator(variant(toys.Slope, make_safe=None, acquire=lambda *_: pytest.fail("it was driven")))
    assert device.clock.now() == 0
