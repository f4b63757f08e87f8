"""What a training needs, found out before any time is spent: its packages, its processor and room for its files."""

import os
import tempfile
from importlib.util import find_spec
from pathlib import Path

from spingym.errors import InputError


def require_extra(*modules: str) -> None:
    """Refuse to train unless these modules are installed."""
    if missing := [module for module in modules if not find_spec(module)]:
        raise InputError(f'Training needs {" and ".join(missing)}. Install the train extra: pip install ".[train]"')


def folder_for(out: str | os.PathLike[str], *new_files: str, remedy: str = "Choose another folder.") -> Path:
    """Return the folder, once it is known to hold none of these files and to be writable. It is not yet made."""
    folder = Path(os.path.expanduser(out))  # noqa: PTH111  Path.expanduser raises on "~$name".
    for name in new_files:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already, and training would overwrite it. {remedy}")
    try:
        nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
        tempfile.TemporaryFile(dir=nearest).close()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write to {folder}: {cause}. Choose another folder.") from error
    return folder


def cpu_has_bfloat16() -> bool:
    """Say whether the processor has half precision. That is about twice as quick, and very slow if emulated."""
    import torch

    return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())
