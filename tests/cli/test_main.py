"""The options that come before any command, and `list`."""

import pytest

import spingym
from spingym.cli import main


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--version"], f"spingym {spingym.__version__}\n"),
        (["-h"], "Tune semiconductor spin-qubit devices."),
        (["list", "QubitTuneUp"], "shifted_dip"),
        (["list", "DonorTuneUp", "--json"], '"wrong_scales"'),
        (["bench", "-h"], "--seeds"),
        (["train", "vae", "-h"], "--steps"),
    ],
)
def test_help_version_and_lists(arguments, expected, capsys):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == 0
    assert expected in capsys.readouterr().out
