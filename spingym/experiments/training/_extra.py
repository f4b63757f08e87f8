"""Say what to install where training is asked for without the `train` extra."""

from importlib.util import find_spec

from spingym.errors import InputError


def require_extra(*modules: str) -> None:
    """Refuse to train unless these modules are installed."""
    if missing := [module for module in modules if not find_spec(module)]:
        raise InputError(f'Training needs {" and ".join(missing)}. Install the train extra: pip install ".[train]"')
