"""Random requests and faults, judged only by what reaches the instruments."""

import collections
import math

import numpy as np
import pytest
from qcodes.parameters import DelegateParameter

from spingym.devices import Guard, Line, Map, Move, Point, Sweep
from spingym.errors import DeviceError, LimitError

REQUESTS_PER_SEED = 1300
# By hand, in each instrument's own numbers: raw output for one volt at the chip, and raw output for none.
RAW = {"A": (1, 0), "B": (1000, 0), "C": (-5, 0), "D": (2, 0.25), "E": (1, 0), "F": (1, 0)}
# Low, high, largest step and rate, in volts at the chip.
LIMITS = {
    "A": (0.0, 0.3, 0.02, 0.5),
    "B": (-0.1, 0.3, 0.03, 0.2),
    "C": (-0.4, -0.1, 0.05, 1.0),
    "D": (-0.2, 0.2, 0.04, 0.3),
    "E": (-0.2, 0.2, 0.025, 0.4),
    "F": (-0.2, 0.0, 0.02, 0.1),
}
DIFFERENCES = {("A", "B"): 0.15, ("B", "D"): 0.2, ("D", "E"): 0.1}
LSB = 3e-4
HAIR = 1e-9


class Stop(Exception):
    pass


def build(bench, connect):
    inner = bench.source("D", at=0.25, step=0.03, offset=0.25)
    gates = {
        "A": {"parameter": bench.source("A", lsb=LSB, noise=2e-4), "resolution": 4e-4},
        "B": {"parameter": bench.source("B", unit="mV", step=25)},
        "C": {"parameter": bench.source("C", at=1.0), "divider": 5, "polarity": -1},
        "D": {"parameter": DelegateParameter("D", source=inner, scale=2)},
        "E": {"parameter": bench.source("E", get_cmd=None), "start": 0.0},
        "F": {"parameter": bench.source("F", noise=1e-4)},
    }
    for name, (low, high, step, rate) in LIMITS.items():
        gates[name] |= {"limits": (low, high), "max_step": step, "ramp_rate": rate}
    differences = [{"gates": pair, "unit": "V", "limit": limit} for pair, limit in DIFFERENCES.items()]
    return connect(gates, differences=differences, safe_state={"A": 0, "B": 0, "C": -0.1, "D": 0, "E": 0})


def at_chip(name, raw):
    return (raw - RAW[name][1]) / RAW[name][0]


def random_request(rng, here):
    def value(name):
        low, high, step, _ = LIMITS[name]
        kind = rng.random()
        if kind < 0.02:
            return rng.choice([math.nan, math.inf, -math.inf, 1e300, 1000 * high])
        if kind < 0.15:
            return rng.choice([low, high, low - 1e-6, high + 1e-6])
        return rng.uniform(low - 0.02, high + 0.02) if kind < 0.4 else here[name] + step * rng.normal()

    def some(most):
        return [str(name) for name in rng.choice(list(LIMITS), rng.integers(1, most + 1), replace=False)]

    def sweep():
        points = int(rng.integers(2, 4))
        if rng.random() < 0.4:
            return Sweep({name: rng.normal() for name in some(3)}, *rng.normal(0, 0.03, 2), points)
        name = some(1)[0]
        return Sweep(name, value(name), value(name), points)

    at, kind = {name: value(name) for name in some(3)}, rng.random()
    if kind < 0.7:
        return (Move if kind < 0.3 else Point)(at=at)
    return Line(sweep(), at=at) if kind < 0.9 else Map(sweep(), sweep(), snake=bool(rng.integers(2)))


def arm_fault(rng, bench, device):
    """Arm one fault for the next request, and return its name."""
    countdown = int(rng.integers(1, 6))

    def later(error, times=1):
        def hook(*_):
            nonlocal countdown
            countdown -= 1
            if -times < countdown <= 0:
                raise error

        return hook

    fault = rng.choice(["lost", "unanswered", "interrupt", "time-out", "dead", "stop", "reading", "hand"])
    if fault == "lost":
        bench.before_write = later(OSError("bus"))
    elif fault == "unanswered":
        bench.after_write = later(TimeoutError())
    elif fault == "interrupt":
        setattr(bench, rng.choice(["before_write", "after_write", "before_read"]), later(KeyboardInterrupt()))
    elif fault in ("time-out", "dead"):
        countdown *= 3
        bench.before_read = later(TimeoutError(), 2 if fault == "time-out" else 1000)
    elif fault == "stop":
        device.checkpoint = later(Stop())
    elif fault == "reading":
        reading = [math.nan, math.inf, "OVLD", None, 1e-6][rng.integers(5)]
        bench.current = lambda: reading
    else:
        name = rng.choice(["C", "F"])
        bench.outputs[name] = rng.uniform(*LIMITS[name][:2]) * RAW[name][0]
    return fault


@pytest.mark.parametrize("seed", range(2))
def test_no_raw_write_is_outside_limits_over_the_step_or_over_the_rate(bench, connect, seed):
    rng, device = np.random.default_rng(seed), build(bench, connect)
    guard, seen = Guard(device), collections.Counter()
    chip = {name: at_chip(name, raw) for name, raw in bench.outputs.items()}
    for _ in range(REQUESTS_PER_SEED):
        if rng.random() < 0.3:
            seen[arm_fault(rng, bench, device)] += 1
        before = len(bench.writes)
        try:
            if rng.random() < 0.02:
                device.make_safe()
            else:
                guard.measure(random_request(rng, device.last_known()))
            seen["answered"] += 1
        except LimitError:
            seen["refused"] += 1
            assert len(bench.writes) == before
        except (DeviceError, KeyboardInterrupt, Stop):
            seen["failed"] += 1
        bench.before_write = bench.after_write = bench.before_read = device.checkpoint = lambda *_: None
        bench.current = lambda: 1e-10

    last_time = dict.fromkeys(LIMITS, 0.0)
    for time, name, output, raw in bench.writes:
        low, high, step, rate = LIMITS[name]
        chip[name] = at_chip(name, raw)
        assert type(raw) is float
        assert low - HAIR <= chip[name] <= high + HAIR
        arrives = round(raw / LSB) * LSB if name == "A" else raw
        moved = max(abs(chip[name] - at_chip(name, output)), abs(at_chip(name, arrives) - at_chip(name, output)))
        assert moved <= step + HAIR
        assert moved <= rate * (time - last_time[name]) + HAIR
        last_time[name] = time
        for (first, second), limit in DIFFERENCES.items():
            # A is known only to its resolution once a write to it has failed.
            assert abs(chip[first] - chip[second]) <= limit + (1e-3 if first == "A" else HAIR)
    assert bench.largest_step("B") <= 25 + HAIR
    assert bench.largest_step("D") <= 0.03 + HAIR
    assert len(bench.writes) > 3 * REQUESTS_PER_SEED
    assert len(seen) == 11
    assert min(seen.values()) > 25
