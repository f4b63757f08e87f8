"""The errors that spingym raises on purpose."""

import difflib
import importlib.util
from collections.abc import Iterable

__all__ = ["DeviceError", "InputError", "LimitError", "OverCurrentError", "SpingymError", "UnknownNameError"]


class SpingymError(Exception):
    """Base of every error that spingym raises on purpose. The command line exits with 1."""


class InputError(SpingymError, ValueError):
    """Bad input. The message names the cause and the remedy, and the command line exits with 2."""


class UnknownNameError(InputError):
    """A name that is not among the valid ones."""

    @classmethod
    def among(cls, kind: str, name: str, valid: Iterable[str]) -> "UnknownNameError":
        """Return the error for an unknown `kind` of thing, with the nearest valid name in its message."""
        names = sorted(valid)
        by_lower_case = {candidate.lower(): candidate for candidate in names}
        nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.4)
        hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
        return cls(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(names) or 'none'}.")


class LimitError(InputError):
    """The guard refused a request. Nothing was moved."""


class DeviceError(SpingymError):
    """The device or one of its instruments failed."""


class OverCurrentError(DeviceError):
    """A reading was above the limit that the device's description sets for it."""


def require_package(name: str, user: str) -> None:
    """Raise an `InputError` that says how to install an optional package, if `user` would not find it."""
    if not importlib.util.find_spec(name):
        raise InputError(f"{user} needs the package {name}, which is not installed. Run: pip install {name}")
