"""A QDAC-II, a Keysight 34465A and an SR830, as far as their drivers and spingym use them.

They follow the commands that the drivers send. They were not compared with the instruments themselves.
"""

import re
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pyvisa.util import from_ieee_block
from scipy.special import gammainc

from spingym.scans import Floats

from ._chip import SimulatedChip

# Takes the chip's value (SI) to the instrument's, or back.
Conversion = Callable[[Floats], Floats]

# The mains frequency (Hz) of the emulated lab.
_MAINS = 50
# An SR830's filter has forgotten its input after this many time constants, at any slope.
_MEMORY = 20.0


@dataclass(frozen=True)
class Cable:
    """What a terminal is wired to: a control or signal of the chip, and how their values are converted."""

    role: str
    to_instrument: Conversion
    to_chip: Conversion


class EmulatedInstrument(ABC):
    """Keeps any setting that it is sent and gives it back. A subclass adds what the instrument does.

    Attributes:
        driver: the name of the driver's class.
        terminals: a pattern for the parameters that can be wired, by their names within the instrument.
        cables: by those names.
    """

    driver: ClassVar[str]
    terminals: ClassVar[str]
    defaults: ClassVar[dict[str, str]]

    def __init__(self, chip: SimulatedChip) -> None:
        self.chip = chip
        self.cables: dict[str, Cable] = {}
        self.settings = dict(self.defaults)

    def wire(self, terminal: str, cable: Cable) -> None:
        """Connect a terminal to the chip."""
        self.cables[terminal] = cable

    def answer(self, message: bytes) -> str | None:
        """Carry out a command, and return its reply if it is a query."""
        header, _, argument = message.decode("latin-1").replace(" ?", "?").strip().partition(" ")
        return self.carry_out(header.lower(), argument.strip())

    def carry_out(self, header: str, argument: str) -> str | None:
        """Keep a setting, or return one."""
        if header.endswith("?"):
            return self.setting(header[:-1])
        self.settings[header] = argument
        return None

    def setting(self, name: str) -> str:
        """Return a setting. One of a channel that was never set has the default that all channels share."""
        return self.settings.get(name) or self.settings.get(re.sub(r"\d+", "", name), "0")

    def _signal(self, terminal: str, controls: Floats, starts: Floats, integration: float) -> Floats:
        if terminal not in self.cables:
            return np.zeros(len(starts))
        cable = self.cables[terminal]
        return cable.to_instrument(self.chip.read(controls, starts, integration, cable.role))


class EmulatedMeter(EmulatedInstrument):
    """A meter with a trigger input."""

    @abstractmethod
    def trigger(self, time: float) -> None:
        """Take a pulse at this lab time."""

    def gates_move(self, time: float) -> None:
        """Take note that the chip's controls are about to change at this lab time."""


class EmulatedQdac(EmulatedInstrument):
    """Sources with DC lists, their markers, and trigger outputs.

    Attributes:
        meters: all whose input follows the chip.
        ports: the meter on each trigger output.
    """

    driver = "QDac2"
    terminals = r"ch\d\d_(dc_constant_V|read_current_A)"
    defaults: ClassVar[dict[str, str]] = {
        "*idn": "QDevil,QDAC-II,emulated,13-1.57",
        "sour:rang": "HIGH",
        "sour:volt:slew": "2e7",
        "sour:volt:mode": "FIX",
        "sour:dc:trig:sour": "imm",
    }

    def __init__(self, chip: SimulatedChip) -> None:
        super().__init__(chip)
        self.meters: list[EmulatedMeter] = []
        self.ports: dict[int, EmulatedMeter] = {}
        self._lists: dict[int, list[float]] = {}
        # What running lists will do: the time, whether it starts a step, the channel, and the step's voltage.
        self._events: deque[tuple[float, bool, int, float]] = deque()

    def wire(self, terminal: str, cable: Cable) -> None:
        """Connect a channel, which then gives what the chip has on that gate."""
        super().wire(terminal, cable)
        if terminal.endswith("dc_constant_V"):
            simulator = self.chip.simulator
            volts = cable.to_instrument(simulator.position()[simulator.description.index(cable.role)])
            self.settings[f"sour{int(terminal[2:4])}:volt"] = repr(float(volts))

    def answer(self, message: bytes) -> str | None:
        """Take a list of voltages, which comes in binary, or any other command."""
        if upload := re.match(rb"sour(\d+):list:volt #", message):
            self._lists[int(upload[1])] = list(from_ieee_block(message[upload.end() - 1 :], "f"))
            return None
        return super().answer(message)

    def carry_out(self, header: str, argument: str) -> str | None:
        """Set a voltage, start or stop a list, or read a current."""
        now = self.chip.clock.now()
        channel = int(found[0]) if (found := re.search(r"\d+", header)) else 0
        kind = re.sub(r"\d+", "", header)
        if kind == "sour:volt" and self.setting(f"sour{channel}:volt:mode").lower() == "fix":
            self._put_out(channel, float(argument), now)
        elif kind == "sour:dc:abor":
            self._events = deque(event for event in self._events if event[2] != channel)
        elif kind == "tint":
            self._start_lists(argument, now)
        elif kind == "read?":
            self.chip.clock.wait(1 / _MAINS)
            here = self.chip.simulator.position()[np.newaxis]
            return f"{self._signal(f'ch{channel:02}_read_current_A', here, np.array([now]), 1 / _MAINS)[0]:.6e}"
        elif kind != "sour:volt":
            return super().carry_out(header, argument)
        return None

    def catch_up(self) -> None:
        """Do what the running lists have done by now."""
        while self._events and (time := self._events[0][0]) <= self.chip.clock.now():
            batch = []
            while self._events and self._events[0][0] == time:
                batch.append(self._events.popleft())
            for _, _, channel, _ in (event for event in batch if not event[1]):
                self._mark(channel, "send", time)
            starts = [event for event in batch if event[1]]
            for _, _, channel, volts in starts:
                self._put_out(channel, volts, time)
            for _, _, channel, _ in starts:
                self._mark(channel, "sst", time)

    def _start_lists(self, trigger: str, now: float) -> None:
        events = []
        for channel, voltages in self._lists.items():
            waiting = [self.setting(f"sour{channel}:{key}") for key in ("volt:mode", "dc:trig:sour", "dc:init:cont")]
            if waiting == ["list", f"int{trigger}", "on"]:
                dwell = float(self.setting(f"sour{channel}:list:dwel"))
                for step, volts in enumerate(voltages):
                    events += [
                        (now + step * dwell, True, channel, volts),
                        (now + (step + 1) * dwell, False, channel, 0),
                    ]
        self._events = deque(sorted([*self._events, *events]))

    def _mark(self, channel: int, marker: str, time: float) -> None:
        trigger = self.setting(f"sour{channel}:dc:mark:{marker}")
        for port, meter in self.ports.items():
            if self.setting(f"outp:trig{port}:sour") == f"int{trigger}":
                meter.trigger(time)

    def _put_out(self, channel: int, volts: float, time: float) -> None:
        self.settings[f"sour{channel}:volt"] = repr(volts)
        if cable := self.cables.get(f"ch{channel:02}_dc_constant_V"):
            for meter in self.meters:
                meter.gates_move(time)
            self.chip.set(self.chip.simulator.description.index(cable.role), float(cable.to_chip(np.array(volts))))


class EmulatedMultimeter(EmulatedMeter):
    """DC readings, one at a time or on external triggers."""

    driver = "Keysight34465A"
    terminals = "volt"
    defaults: ClassVar[dict[str, str]] = {
        "*idn": "Keysight Technologies,34465A,emulated,A.03.01-03.15-03.01-00.52-04-02",
        "system:lfrequency": str(_MAINS),
        "sense:function": '"VOLT"',
        "sense:volt:nplc": "10",
        "sense:volt:aperture": "0.1",
        "sample:count": "1",
        "trigger:count": "1",
        "trigger:source": "IMM",
    }

    def __init__(self, chip: SimulatedChip) -> None:
        super().__init__(chip)
        self._triggers_left = 0
        self._busy_until = 0.0
        self._samples: list[tuple[float, Floats]] = []

    @property
    def _aperture(self) -> float:
        if self.setting("sense:volt:aperture:enabled") == "1":
            return float(self.setting("sense:volt:aperture"))
        return float(self.setting("sense:volt:nplc")) / _MAINS

    def carry_out(self, header: str, argument: str) -> str | None:
        """Measure, arm or fetch."""
        now = self.chip.clock.now()
        # Older releases of the driver spell the function out.
        header = header.replace("voltage:dc:", "volt:")
        if header in ("sense:volt:aperture", "sense:volt:nplc"):
            self.settings["sense:volt:aperture:enabled"] = str(int(header.endswith("aperture")))
        if header in ("init", "read?"):
            self._samples = []
            self._triggers_left = int(float(self.setting("trigger:count")))
            self._busy_until = now
        if header == "read?" and self.setting("trigger:source") == "IMM":
            self.trigger(now)
            self.chip.clock.wait(self._busy_until - now)
        if header in ("read?", "fetch?"):
            return None if self._triggers_left else self._readings()
        if header == "data:points?":
            return str(sum(start + self._aperture <= now for start, _ in self._samples))
        if header == "abort":
            self._triggers_left = 0
        return super().carry_out(header, argument)

    def trigger(self, time: float) -> None:
        """Start the samples of one trigger, unless it is still busy with the last."""
        if self._triggers_left and time >= self._busy_until:
            self._triggers_left -= 1
            for _ in range(int(self.setting("sample:count"))):
                time += float(self.setting("trigger:delay"))
                self._samples.append((time, self.chip.simulator.position()))
                time += self._aperture
            self._busy_until = time

    def _readings(self) -> str:
        starts, controls = map(np.array, zip(*self._samples, strict=True))
        self.chip.note_time()
        return ",".join(f"{value:+.8E}" for value in self._signal("volt", controls, starts, self._aperture))


class EmulatedLockIn(EmulatedMeter):
    """Outputs behind a low-pass filter of order 1 to 4, and a buffer that triggers fill."""

    driver = "SR830"
    terminals = "X|Y|R"
    defaults: ClassVar[dict[str, str]] = {
        "*idn": "Stanford_Research_Systems,SR830,emulated,ver1.07",
        "oflt": "8",
        "ofsl": "1",
        "ddef": "0,0",
        "outx": "1",
    }

    def __init__(self, chip: SimulatedChip) -> None:
        super().__init__(chip)
        self._storing = False
        self._stored: list[float] = []
        # The input as steps: each one's start, end and controls, and its values by terminal once they are needed.
        self._steps: list[tuple[float, float, Floats]] = []
        self._values: dict[str, list[float]] = {}
        self._since = -np.inf

    @property
    def _time_constant(self) -> float:
        index = int(self.setting("oflt"))
        return 10.0 ** (index // 2 - 5) * (3 if index % 2 else 1)

    def carry_out(self, header: str, argument: str) -> str | None:
        """Give an output, or work the buffer."""
        if header == "outp?":
            return f"{self._outputs('XYRP'[int(argument) - 1], [self.chip.clock.now()])[0]:.6e}"
        if header == "trca?":
            second = argument.startswith("2")
            terminal = "Y" if second else "XR"[int(self.setting("ddef1")[0])]
            return "".join(f"{value:+.6e}," for value in self._outputs(terminal, self._stored))
        if header == "spts?":
            return str(len(self._stored))
        if header.startswith("ddef"):
            channel, _, choice = argument.replace(" ", "").partition(",")
            return super().carry_out(header.replace("ddef", f"ddef{channel}"), choice)
        if header in ("rest", "paus", "strt"):
            self._storing = header == "strt"
        if header == "rest":
            self._stored = []
        return super().carry_out(header, argument)

    def trigger(self, time: float) -> None:
        """Store the outputs of this moment."""
        if self._storing and self.setting("srat") == "14":
            self._stored.append(time)

    def gates_move(self, time: float) -> None:
        """End the present step of the input."""
        if time > self._since:
            self._steps.append((self._since, time, self.chip.simulator.position()))
            self._since = time

    def _outputs(self, terminal: str, times: list[float]) -> Floats:
        """Return the filter's output at these times: the sum of its responses to each step of its input."""
        self.gates_move(self.chip.clock.now())
        constant = self._time_constant
        forgotten = sum(end < min(times) - _MEMORY * constant for _, end, _ in self._steps)
        self._steps = self._steps[forgotten:]
        self._values = {name: values[forgotten:] for name, values in self._values.items()}
        starts, ends, controls = map(np.array, zip(*self._steps, strict=True))
        values = self._values.setdefault(terminal, [])
        order = int(self.setting("ofsl")) + 1
        if (known := len(values)) < len(ends):
            # The filter lets through as much noise as an average over about this long does.
            window = 2 * order * constant
            values.extend(self._signal(terminal, controls[known:], ends[known:], window))
        ages = np.array(times)[:, np.newaxis] / constant
        risen, fallen = (gammainc(order, np.maximum(ages - edge / constant, 0)) for edge in (starts, ends))
        self.chip.note_time()
        return (risen - fallen) @ values


MODELS: tuple[type[EmulatedInstrument], ...] = (EmulatedQdac, EmulatedMultimeter, EmulatedLockIn)
