"""The command line. Each command is a thin call into a public function."""

from ._main import main

__all__ = ["main"]
