"""The `train` commands, one for each network."""

import typer

from . import _classifiers, _readout, _rl, _tracs, _vae

app = typer.Typer(
    help="Train a network or a policy. Needs the train extra.", no_args_is_help=True, rich_markup_mode=None
)
app.command("rl")(_rl.train)
app.command("tracs")(_tracs.train)
app.command("vae")(_vae.train)
app.command("readout")(_readout.train)
_classifiers.add_commands(app)
