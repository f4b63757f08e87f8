"""The `train` commands, one for each network."""

import typer

from . import _train_tracs

app = typer.Typer(
    help="Train a network or a policy. Needs the train extra.", no_args_is_help=True, rich_markup_mode=None
)
app.command("tracs")(_train_tracs.train)
