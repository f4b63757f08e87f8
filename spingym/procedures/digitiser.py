"""The digitiser, for goals that take traces or shots."""

from spingym.devices import Description, Digitiser
from spingym.errors import InputError


def digitiser(description: Description) -> Digitiser:
    """Return the digitiser, or refuse a device that has none."""
    if description.digitiser is None:
        raise InputError("This goal needs a digitiser for traces or shots, and the device has none.")
    return description.digitiser
