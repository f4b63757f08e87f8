"""Signals and faults leave the device in the safe state that was chosen, and say where it stands."""

import math
import os
import signal
import threading

import pytest

from spingym.errors import DeviceError, OverCurrentError
from spingym.experiments.runs import RunStopped, read_run

# This reading falls in the second line, with the bias on and gate A away from zero.
MIDWAY = 48


def raising(error):
    def hook(*_):
        raise error

    return hook


def stopped(run, *wiring, **options):
    with pytest.raises(RunStopped) as caught:
        run(*wiring, **options)
    return caught.value


@pytest.mark.parametrize(("number", "name"), [(signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "SIGTERM")])
def test_a_signal_stops_at_the_next_point_and_ramps_to_the_safe_state(run, fridge, folder, number, name):
    handler, held = signal.getsignal(number), {}
    fridge.on_reading[MIDWAY] = lambda: (held.update(fridge.outputs), signal.raise_signal(number))[1]
    stop = stopped(run)
    assert (fridge.readings, fridge.outputs["bias"], held["bias"], stop.safe) == (MIDWAY, 0, 0.05, True)
    assert fridge.outputs["A"] == held["A"] > 0.02
    assert stop.controls == pytest.approx(fridge.outputs)
    assert signal.getsignal(number) is handler
    assert (read_run(folder).result, len(read_run(folder).measurements)) == (None, 1)
    for text in (str(stop), *((folder / file).read_text("utf-8") for file in ("stopped.txt", "report.html"))):
        assert f"stopped by {name}" in text
        assert f"A = {held['A']:.6g} V" in text


def test_without_a_safe_state_everything_holds(run, fridge):
    fridge.on_reading[MIDWAY] = lambda: signal.raise_signal(signal.SIGINT)
    assert "holds its voltages" in str(stopped(run, {"safe_state": {}}))
    assert fridge.outputs["bias"] == 0.05


@pytest.mark.parametrize(("second", "safe"), [(signal.SIGINT, False), (signal.SIGTERM, True)])
def test_only_a_second_ctrl_c_cuts_the_safe_ramp_short(run, fridge, second, safe):
    def first():
        fridge.after_write = lambda name: 0.015 < fridge.outputs["bias"] < 0.035 and signal.raise_signal(second)
        signal.raise_signal(signal.SIGINT)

    fridge.on_reading[MIDWAY] = first
    stop = stopped(run)
    assert (stop.safe, fridge.outputs["bias"] == 0) == (safe, safe)
    assert ("NOT be in its safe state" in str(stop)) != safe
    # The second Ctrl-C comes before the source has answered, so that one step is in doubt.
    assert stop.controls == pytest.approx(fridge.outputs, abs=1e-9 if safe else 0.00834)
    assert ("give or take 0.00833 V" in str(stop)) != safe


def test_ctrl_c_ends_an_agent_that_never_answers(run, fridge, agent):
    agent.hook = lambda: (signal.raise_signal(signal.SIGINT), pytest.fail("the agent went on"))
    assert stopped(run).safe
    assert fridge.outputs["bias"] == 0


def test_another_thread_can_stop_a_run(run, fridge):
    event = threading.Event()
    fridge.on_reading[MIDWAY] = event.set
    assert stopped(run, stop=event).safe
    assert (fridge.readings, fridge.outputs["bias"]) == (MIDWAY, 0)


@pytest.mark.parametrize(
    ("hook", "cause", "message"),
    [
        (lambda: -2e-8, OverCurrentError, "above its limit of 1e-08 A"),
        (lambda: math.nan, DeviceError, "no measured number"),
        (lambda: "OVLD", DeviceError, "no measured number"),
        (raising(OSError("bus error")), DeviceError, "bus error"),
    ],
)
def test_a_bad_reading_leads_to_the_safe_state_and_nowhere_else(run, fridge, hook, cause, message):
    fridge.on_reading[MIDWAY] = lambda: (fridge.writes.clear(), hook())[1]
    stop = stopped(run)
    assert isinstance(stop.__cause__, cause)
    assert message in str(stop)
    assert ({name for name, *_ in fridge.writes}, fridge.outputs["bias"]) == ({"bias"}, 0)


def test_two_time_outs_pass_and_three_stop_the_run(run, fridge):
    fridge.on_reading = dict.fromkeys((10, 11, MIDWAY, MIDWAY + 1, MIDWAY + 2), raising(TimeoutError()))
    assert "timed out 3 times" in str(stopped(run))
    assert (fridge.readings, fridge.outputs["bias"]) == (MIDWAY + 2, 0)


@pytest.mark.parametrize("error", [ZeroDivisionError("slope"), SystemExit(3)])
def test_a_fault_in_the_agent_leads_to_the_safe_state(run, fridge, agent, error):
    agent.hook = raising(error)
    assert stopped(run).__cause__ is error
    assert fridge.outputs["bias"] == 0


def test_a_safe_state_that_cannot_be_reached_is_not_claimed(run, fridge, agent):
    agent.hook = lambda: setattr(fridge, "after_write", raising(OSError("the rack is off")))
    stop = stopped(run)
    assert not stop.safe
    assert "NOT in its safe state" in str(stop)
    assert stop.controls["bias"] == pytest.approx(fridge.outputs["bias"])


def test_a_full_disk_stops_the_run_before_it_moves_on(run, fridge, monkeypatch):
    fridge.on_reading[20] = lambda: monkeypatch.setattr(os, "fsync", raising(OSError(28, "No space left on device")))
    assert "No space left" in str(stopped(run))
    assert fridge.outputs["A"] <= 0.3
    assert (fridge.outputs["B"], fridge.outputs["bias"]) == (0, 0)


def test_a_closed_terminal_does_not_bar_the_safe_state(run, fridge):
    fridge.on_reading[MIDWAY] = lambda: signal.raise_signal(signal.SIGTERM)
    assert stopped(run, progress=raising(BrokenPipeError())).safe
    assert fridge.outputs["bias"] == 0
