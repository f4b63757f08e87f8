"""Tell whether a device is the one that an earlier run used, although its instruments may be at other addresses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spingym.devices import Device
from spingym.errors import InputError

from ._copies import take_snapshot
from ._header import Header
from ._stopping import Say


def as_known_to(earlier: Header, header: Header, device: Device | None, say: Say) -> Header:
    """Return the header with the earlier run's identity, if only addresses differ. A reboot renumbers serial ports.

    Raises:
        InputError: an instrument has another serial number, as when two have swapped their ports.
    """
    identity_at = getattr(device, "_identity_at", None)
    if identity_at is None or not header.addresses:
        return header
    addresses = earlier.addresses or _addresses_in(earlier.snapshot)
    if earlier.device not in (header.device, identity_at(addresses)):
        return header
    serials = _serials_in(take_snapshot(device))
    for name, serial in _serials_in(earlier.snapshot).items():
        if serials.get(name, serial) != serial:
            raise InputError(
                f"{name} had the serial number {serial}, but the instrument at its address now has {serials[name]}. "
                "Nothing was moved. Correct the addresses in the station, or begin a new run with --start present."
            )
    for name, address in header.addresses.items():
        if addresses.get(name, address) != address:
            say(f"{name} was at {addresses[name]}, and is now at {address}.")
    return replace(header, device=earlier.device, addresses=addresses)


def _instruments_in(snapshot: Mapping[str, Any] | None) -> Mapping[str, Any]:
    return (snapshot or {}).get("station", {}).get("instruments", {})


def _addresses_in(snapshot: Mapping[str, Any] | None) -> dict[str, str]:
    """Return the addresses of a run that kept them in its snapshot alone."""
    from spingym.devices.hardware.locks import address_key

    instruments = _instruments_in(snapshot).items()
    return {name: address_key(str(it["address"]), it.get("port")) for name, it in instruments if it.get("address")}


def _serials_in(snapshot: Mapping[str, Any] | None) -> dict[str, str]:
    identities = {
        name: it.get("parameters", {}).get("IDN", {}).get("value") for name, it in _instruments_in(snapshot).items()
    }
    return {name: str(idn["serial"]) for name, idn in identities.items() if isinstance(idn, dict) and idn.get("serial")}
