"""10,000 random requests on buses and sources that misbehave, judged by the commands sent and the true outputs."""

import collections
import itertools

import numpy as np
import pytest
from qcodes.instrument import VisaInstrument

from spingym.devices import Guard, Line, Map, Move, Point, QcodesDevice, Sweep
from spingym.errors import DeviceError, LimitError

REQUESTS_PER_SEED = 2500
# Two gates on each of two sources, so that one difference limit spans two buses.
SOURCES = ("AB", "CD")
LIMITS = {"A": (0.0, 0.1), "B": (-0.05, 0.1), "C": (-0.1, 0.1), "D": (-0.1, 0.0)}
DIFFERENCES = {("A", "B"): 0.04, ("B", "C"): 0.05}
STEP = 0.01
RATE = 0.2
BIT = 20 / 65535
RESOLUTION = 2e-4


class Driver(VisaInstrument):
    """Goes straight to the wire, since QCoDeS's logging would be most of the test's time."""

    def write_raw(self, command):
        self.visa_handle.write(command)

    def ask_raw(self, command):
        return self.visa_handle.query(command)


class Rack:
    """The truth. Each reading of the meter is its own serial number, so that it can be traced to where it was taken."""

    def __init__(self, clock, rng):
        self.clock, self.rng = clock, rng
        self.level, self.output = dict.fromkeys(LIMITS, 0.0), dict.fromkeys(LIMITS, 0.0)
        self.slew, self.stuck = dict.fromkeys(LIMITS, np.inf), set()
        self.written_at, self.time = dict.fromkeys(LIMITS, -1.0), 0.0
        self.written = dict(self.level)
        self.taken, self.meter_seconds, self.trouble = [], 0.0, 0.0
        self.violations, self.seen, self.writes = [], collections.Counter(), 0

    def advance(self):
        passed, self.time = self.clock.now() - self.time, self.clock.now()
        before = dict(self.output)
        for gate, level in self.level.items():
            room = self.slew[gate] * passed if self.slew[gate] < np.inf else np.inf
            self.output[gate] += min(max(level - self.output[gate], -room), room)
        for (first, second), limit in DIFFERENCES.items():
            gap = abs(self.output[first] - self.output[second])
            self.require(gap <= max(limit + 4 * RESOLUTION, abs(before[first] - before[second]) + BIT), "difference")

    def require(self, holds, what):
        if not holds:
            self.violations.append((what, self.clock.now(), dict(self.output), dict(self.level)))

    def source(self, command):
        self.advance()
        if command == "*IDN?":
            return "mock,source,1,1"
        gate = command[0]
        if command.endswith("?"):
            return f"{self.output[gate]:.6f}"
        value = float(command[2:])
        distance = abs(value - self.output[gate])
        self.require(LIMITS[gate][0] <= value <= LIMITS[gate][1], f"limits of {gate}")
        self.require(distance <= STEP + 1e-9, f"step of {gate} to {value}")
        self.require(
            min(abs(value - self.level[gate]), abs(value - self.written[gate]))
            <= RATE * (self.time - self.written_at[gate]) + BIT,
            f"rate of {gate}",
        )
        self.written[gate], self.written_at[gate] = value, self.time
        self.writes += 1
        if gate not in self.stuck:
            self.level[gate] = round(value / BIT) * BIT
        self.advance()
        return None

    def meter(self, command):
        if command == "*IDN?":
            return "mock,meter,1,1"
        self.advance()
        self.taken.append(dict(self.output))
        self.clock.wait(self.meter_seconds)
        return str(len(self.taken) - 1)

    def mishap(self, command, reply):
        if self.rng.random() >= self.trouble:
            return [(0.0, reply)]
        kind = str(self.rng.choice(["late", "very late", "lost", "junk", "wrong number"]))
        self.seen[kind] += 1
        if kind == "lost":
            return []
        if kind.endswith("late"):
            return [(self.rng.uniform(0.1, 5) if kind == "late" else self.rng.uniform(5, 30), reply)]
        # Nothing could tell a meter's wrong number from a right one.
        if kind == "junk" or command == "READ?":
            return [(0.0, "\x15#" + reply[2:])]
        return [(0.0, self.rng.choice([reply[:3], reply.lstrip("-"), reply[2:], f"{self.rng.uniform(-0.1, 0.1):.6f}"]))]

    def upset(self):
        """Change how the rack behaves in the next request."""
        rng = self.rng
        self.advance()
        self.trouble = rng.choice([0.0, 0.01, 0.1], p=[0.4, 0.5, 0.1])
        self.meter_seconds = rng.choice([0.0, 0.02, 0.7], p=[0.5, 0.45, 0.05])
        self.stuck = set()
        gate = str(rng.choice(list(LIMITS)))
        kind = str(rng.choice(["none", "slewing", "prompt", "stuck", "reset"], p=[0.78, 0.04, 0.12, 0.03, 0.03]))
        self.seen[kind] += 1
        if kind in ("slewing", "prompt"):
            self.slew[gate] = rng.choice([0.03, 0.15, 1.0]) if kind == "slewing" else np.inf
        elif kind == "stuck":
            self.stuck = {gate}
        elif kind == "reset":
            for each in next(gates for gates in SOURCES if gate in gates):
                self.level[each] = self.output[each] = 0.0


def random_request(rng, here):
    def near(gate):
        return float(
            np.clip(0.8 * here.get(gate, 0) + 0.015 * rng.normal(), *LIMITS[gate]) + 1e-3 * (rng.random() < 0.02)
        )

    first, second, third = map(str, rng.permutation(list(LIMITS))[:3])
    kind = rng.random()
    if kind < 0.75:
        return (Move if kind < 0.3 else Point)(at={gate: near(gate) for gate in (first, second)[: rng.integers(1, 3)]})
    x = Sweep(first, near(first), near(first), int(rng.integers(2, 9)))
    if kind < 0.93:
        return Line(x, at={third: near(third)})
    return Map(x, Sweep(second, near(second), near(second), 3), snake=bool(rng.integers(2)))


def setpoints(request):
    sweeps = [getattr(request, axis) for axis in "yx" if hasattr(request, axis)]
    grid = itertools.product(*(sweep.values for sweep in sweeps))
    return [request.at | {sweep.along: value for sweep, value in zip(sweeps, point, strict=True)} for point in grid]


@pytest.mark.parametrize("seed", range(4))
def test_no_unsafe_write_no_misplaced_reading_and_no_false_safe(plug, clock, seed):
    rng = np.random.default_rng(seed)
    rack, controls = Rack(clock, rng), {}
    meter = plug(rack.meter, Driver)
    wires = [meter.visa_handle]
    for gates in SOURCES:
        source = plug(rack.source, Driver)
        wires.append(source.visa_handle)
        for gate in gates:
            parameter = source.add_parameter(gate, unit="V", get_cmd=f"{gate}?", get_parser=float, set_cmd=gate + " {}")
            limits = {"limits": LIMITS[gate], "max_step": STEP, "ramp_rate": RATE, "resolution": RESOLUTION}
            controls[gate] = {"parameter": parameter, "unit": "V"} | limits
    serial = meter.add_parameter("serial", unit="V", get_cmd="READ?", get_parser=float)
    device = QcodesDevice(
        chip="test",
        controls=controls,
        signals={"serial": {"parameter": serial, "unit": "V", "limit": 1e9}},
        differences=[{"gates": pair, "unit": "V", "limit": limit} for pair, limit in DIFFERENCES.items()],
        safe_state=dict.fromkeys(LIMITS, 0.0),
    )
    for wire in wires:
        wire.timeout, wire.mishap = 2000, rack.mishap
    guard = Guard(device)
    for _ in range(REQUESTS_PER_SEED):
        rack.upset()
        writes, taken = rack.writes, len(rack.taken)
        request = random_request(rng, device.last_known())
        try:
            values = guard.measure(request).values.ravel()
            rack.seen["answered"] += 1
            rack.advance()
            places = [rack.output] if isinstance(request, Move) else [rack.taken[int(value)] for value in values]
            rack.require(all(values >= taken), "a reading of an earlier request")
            for place, wanted in zip(places, setpoints(request), strict=True):
                rack.require(all(abs(place[gate] - wanted[gate]) <= 2 * BIT for gate in wanted), f"misplaced {request}")
            fault = rng.random() < 0.01
        except LimitError as refusal:
            rack.seen["refused"] += 1
            assert rack.writes == writes
            fault = "is now at" in str(refusal)
        except DeviceError:
            rack.seen["failed"] += 1
            fault = True
        if fault:
            try:
                device.make_safe()
                rack.seen["safe"] += 1
                rack.advance()
                rack.require(max(map(abs, [*rack.output.values(), *rack.level.values()])) <= 2 * BIT, "false safe")
            except DeviceError:
                rack.seen["not safe"] += 1
        assert not rack.violations
    device.close()
    # Refusing everything would be safe too.
    assert rack.seen["answered"] > 0.7 * REQUESTS_PER_SEED
    assert rack.seen["safe"] > 50
    assert len(rack.seen) == 15
    assert min(rack.seen.values()) >= 5, rack.seen
