"""Draft a device file from a station. It holds what the station tells, and a blank wherever only the user knows."""

import json
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spingym.devices import Control, Description, Signal
from spingym.devices.hardware.listing import Terminal, list_terminals, located
from spingym.devices.hardware.opening import BLANK
from spingym.envs import Task
from spingym.envs.building import read_environment
from spingym.errors import InputError
from spingym.scans import si_factor

# A blank, as TOML writes it.
_BLANK = json.dumps(BLANK)
# The length of a line of comment.
_WIDTH = 116
# The table that time traces need.
_DIGITISER = (
    "[digitiser]  # the signal's table also needs `array = { parameter = ... }`, which returns one record",
    f"sample_rate = {_BLANK}  # in Hz",
    f"bandwidth = {_BLANK}  # of the signal that reaches it, in Hz",
    f"longest = {_BLANK}  # the longest record, in seconds",
    f"samples_parameter = {_BLANK}  # sets a record's length; or give duration_parameter",
)


def draft(station: str | os.PathLike[str], env: str | None = None, *, out: str | os.PathLike[str] | None = None) -> str:
    """Draft a device file from a station. The instruments are opened, and nothing is written to them.

    No limit, step, rate or divider is guessed, and the draft is refused until each is filled in.

    Args:
        station: a Station YAML, or a function that opens the instruments, written `file.py:function`.
        env: gives a table for each role of this environment. Without it, there is one for each output of the station.
        out: a new file to write it to.

    Returns:
        The draft, in TOML.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     station = pathlib.Path(folder, "station.yaml")
        ...     driver = "qcodes.instrument_drivers.mock_instruments.DummyInstrument"
        ...     _ = station.write_text(f"instruments:\\n  dac:\\n    type: {driver}")
        ...     'parameter = "dac.dac1"' in draft(station)
        True
    """
    task = read_environment(env)[0] if env else None
    path = None if out is None else Path(out).expanduser()
    if path and os.path.lexists(path):
        raise InputError(f"{path} exists already, and may hold your limits. Name another file.")
    terminals, left_out = list_terminals(os.fspath(station))
    if not terminals:
        raise InputError(" ".join([f"{station} has no parameter in V, A or T that spingym can use.", *left_out]))
    sources = [terminal for terminal in terminals if terminal.settable]
    meters = [
        terminal for terminal in terminals if terminal.readable and not (terminal.settable and _si(terminal) != "A")
    ]
    lines = [
        *_comment(f"A draft. Replace each {_BLANK}, delete the tables that you do not need, and run `spingym check`."),
        *_comment("Every number is what the chip sees, after any divider, in the `unit` of its own table."),
        *(line for reason in left_out for line in _comment(f"Left out: {reason}")),
        "",
        "version = 1",
        f"chip = {_BLANK}  # change it with the chip: it keeps one chip's voltages from another",
        f"station = {_text(located(os.fspath(station), path and path.parent))}",
        "",
        *_comment(f"Outputs: {', '.join(source.name for source in sources) or 'none'}"),
        *_comment(f"Inputs: {', '.join(meter.name for meter in meters) or 'none'}"),
        *(_for_task(task, sources, meters) if task else _for_station(sources, meters)),
        "",
        "[safe_state]  # after a fault or Ctrl-C. Controls that are not named here hold",
        "# bias = 0.0",
    ]
    text = "\n".join(lines) + "\n"
    if path:
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise InputError(f"Cannot write {path} ({error.strerror}). Name a file in a folder of yours.") from None
    return text


def _for_station(sources: Sequence[Terminal], meters: Sequence[Terminal]) -> list[str]:
    lines = []
    for source in sources:
        if _si(source) != "A":
            lines += _control(re.sub(r"\W+", "_", source.name).strip("_"), source, source.unit)
            lines.append('# role = "P1"  # what it is to the recipes, where that is not its name')
    return lines + _signal(Signal(), meters[0] if len(meters) == 1 else None)


def _for_task(task: Task, sources: Sequence[Terminal], meters: Sequence[Terminal]) -> list[str]:
    """Return a table for each role of the task's simulator. A parameter is filled in only if it has the role's name."""
    full = task.simulator(np.random.default_rng(0), "lab").description
    lines = ["", *_comment('A table may take the name that your lab uses, with the role in it: role = "P1".')]
    for control in full.controls:
        lines += _control(control.name, _named(control.name, sources), control.unit, _is_optional(task, full, control))
    for signal in full.signals:
        lines += _signal(signal, _named(signal.name, meters))
    # What the task still asks for when a device has those roles and nothing else.
    bare = Description(
        tuple(Control(c.name, c.low, c.high, c.max_step, c.ramp_rate, c.unit) for c in full.controls), full.signals
    )
    needs = " ".join(task.lacks(bare))
    lines += ["", *(line for need in task.lacks(bare) for line in _comment(f"{task.name} also needs {need}."))]
    if full.digitiser and "digitiser" in needs:
        lines += ["", *_DIGITISER]
    lines += ["", "[scales]  # rough figures from such devices, in SI units"]
    return lines + [f"{'' if f'scale {name}' in needs else '# '}{name} = {_BLANK}" for name in full.scales]


def _is_optional(task: Task, full: Description, control: Control) -> bool:
    if not (others := tuple(each for each in full.controls if each is not control)):
        return False
    needs = task.lacks(Description(others, full.signals, scales=full.scales))
    return not any(control.name in need.split() for need in needs)


def _control(name: str, source: Terminal | None, unit: str, optional: bool = False) -> list[str]:
    lines = [
        "",
        f"[controls.{_key(name)}]" + ("  # optional" if optional else ""),
        f"parameter = {_text(source.name) if source else _BLANK}",
        f"unit = {_text(unit)}",
        f"limits = [{_BLANK}, {_BLANK}]  # the lowest and the highest value that the chip survives",
        f"max_step = {_BLANK}  # the largest single jump",
        f"ramp_rate = {_BLANK}  # in {unit} per second",
        "# divider = 1  # the source's value over the chip's",
    ]
    return lines + ([f"start = {_BLANK}  # it cannot be read back"] if source and not source.readable else [])


def _signal(signal: Signal, meter: Terminal | None) -> list[str]:
    unit = signal.unit or "V"
    amplified = meter is not None and _si(meter) != unit
    return [
        "",
        f"[signals.{_key(signal.name)}]",
        f"parameter = {_text(meter.name) if meter else _BLANK}",
        f"unit = {_text(unit)}",
        f"{'' if unit == 'A' else '# '}limit = {_BLANK}  # a larger reading stops the run",
        f"{'' if amplified else '# '}gain = {_BLANK}  # the meter's value over the chip's, as 1e8 for 1e8 V/A",
    ]


def _named(role: str, terminals: Sequence[Terminal]) -> Terminal | None:
    found = [terminal for terminal in terminals if terminal.name.rpartition(".")[2] == role]
    return found[0] if len(found) == 1 else None


def _si(terminal: Terminal) -> str:
    return si_factor(terminal.unit)[1]


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() else _text(name)


def _comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH)]
