"""`spingym stress`, with an agent and an imperfection of the user's own."""

import json

import pytest

import spingym
from spingym.cli import main
from spingym.devices.simulators.donor import DonorSimulator
from spingym.errors import InputError

OWN_CODE = '''
import numpy as np
from spingym.agents.donor import FastBalance
from spingym.devices.simulators import Imperfection

class Mine(FastBalance):
    pass

class DeadAmplifier(Imperfection):
    """The amplifier gives <b>only</b> noise."""
    name = "dead$_$"
    largest = 1e-12

    def apply(self, simulator, rng):
        simulator.add_distortion(lambda values, times, signal: rng.normal(0, self.size, len(values)))
'''


def test_it_names_what_breaks_a_users_agent(tmp_path, monkeypatch, capsys):
    (tmp_path / "stressed.py").write_text(OWN_CODE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    command = [
        "stress",
        "DonorBalance",
        "--agent",
        "stressed:Mine",
        "--seeds",
        "1000:1004",
        "--workers",
        "1",
        "--out",
        "out",
    ]
    command += ["--imperfection", "stressed:DeadAmplifier", "--imperfection", "wrong_scales@1.1"]
    with pytest.raises(SystemExit) as stop:
        main([*command, "--json"])
    assert stop.value.code == 0
    rows = {row["imperfection"]: row for row in json.loads(capsys.readouterr().out)}
    assert list(rows) == ["none", "dead$_$", "wrong_scales", "wild"]
    assert [row["errors"] for row in rows.values()] == [0] * 4
    assert (rows["none"]["success_rate"], rows["dead$_$"]["success_rate"]) == (1.0, 0.0)
    assert (rows["wrong_scales"]["size"], rows["wild"]["difficulty"]) == (1.1, "wild")
    page = (tmp_path / "out" / "stress.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;only" in page
    assert (tmp_path / "out" / "stress.png").read_bytes().startswith(b"\x89PNG")

    with pytest.raises(SystemExit):
        main(command)
    printed = capsys.readouterr()
    assert "16 are stored already" in printed.err
    assert rows["dead$_$"]["commonest_reason"][:30] in printed.out


def test_by_default_it_plays_every_imperfection_of_the_simulator(tmp_path):
    result = spingym.stress("DonorBalance", seeds="1000:1001", workers=1, time_limit=0, out=tmp_path, progress=False)
    known = [kind.name for kind in DonorSimulator.imperfection_classes()]
    assert [row.imperfection for row in result.rows] == ["none", *known, "wild"]


@pytest.mark.parametrize(
    ("env", "options", "message"),
    [
        ("DonorBalance:difficulty=hard", {}, "Leave `difficulty` out"),
        ("DonorBalance", {"imperfections": "shifted_dip"}, "Unknown imperfection"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(env, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        spingym.stress(env, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
