"""The virtual nanowire, with its magnet, source and lock-in."""

import shutil
from pathlib import Path

import pytest

from spingym.devices import Guard, Move, open_device
from spingym.errors import InputError, LimitError
from spingym.experiments import pair, play

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "virtual-qubit"


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))
    return shutil.copytree(EXAMPLE, tmp_path / "lab") / "device.toml"


def test_it_reaches_rabi_oscillations_and_then_offers_resonance(file):
    with open_device(file) as device:
        outcome = play(*pair("QubitTuneUp", "staged", device=device)).outcome
        assert (outcome.verdict, outcome.judged_by) == ("success", "measurement")
        again = play(*pair("Resonance", "staged", device=device)).outcome
    assert again.verdict == "success"
    assert again.values["rabi_frequency"] == pytest.approx(outcome.values["rabi_frequency"], rel=0.3)


def test_a_plunger_leaves_room_for_the_largest_pulse(file):
    with file.open("a", encoding="utf-8") as text:
        text.write('[[differences]]\ngates = ["LP", "RP"]\nunit = "V"\nlimit = 0.6\n')
    with open_device(file) as device:
        guard = Guard(device)
        for at in ({"RP": 0.49}, {"RP": -0.49}, {"RP": 0.3, "LP": -0.29}):
            with pytest.raises(LimitError):
                guard.measure(Move(at=at))
        guard.measure(Move(at={"RP": 0.48, "LP": 0.5, "pulse": 0.02}))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('rides_on = "RP"', "", "Name that gate"),
        ('rides_on = "RP"', 'rides_on = "RPP"', "Did you mean 'RP'"),
        ("[-20.0, 20.0]", "[-600.0, 600.0]", "fits within the limits of RP"),
        ("burst = 0.0", "RP = 0.5", "safe_state.RP"),
    ],
)
def test_a_pulse_that_could_pass_a_limit_is_refused(file, old, new, message):
    file.write_text(file.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        open_device(file)
