"""The options that come before any command."""

import pytest

import spingym
from spingym.cli import main


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--version"], f"spingym {spingym.__version__}\n"),
        (["-h"], "Tune semiconductor spin-qubit devices."),
        (["bench", "-h"], "--seeds"),
        (["train", "vae", "-h"], "--steps"),
    ],
)
def test_help_and_version(arguments, expected, capsys):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == 0
    assert expected in capsys.readouterr().out
