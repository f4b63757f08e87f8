"""The `train` commands, one for each network."""

import typer

from . import _train_qubit, _train_readout, _train_tracs
from ._train_rl import train_rl
from ._train_vae import train_vae

app = typer.Typer(
    help="Train a network or a policy. Needs the train extra.", no_args_is_help=True, rich_markup_mode=None
)
app.command("rl")(train_rl)
app.command("vae")(train_vae)
_train_qubit.add_commands(app)
app.command("readout")(_train_readout.train)
app.command("tracs")(_train_tracs.train)
