"""The instruments behind a device: which they are, how they are told apart, and how they are let go."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qcodes.instrument import Instrument, InstrumentBase, VisaInstrument
from qcodes.parameters import ParameterBase
from qcodes.station import Station

from ..virtual._emulation import EmulatedBus
from ..virtual._rack import VirtualRack
from ._parameters import chain, instrument_of
from .locks import InstrumentLocks, address_key


@dataclass
class Connection:
    """What a device holds while it is open.

    Attributes:
        station: gives the snapshot. Without one, the instruments and parameters in use do.
        opened: the instruments that were opened for this device, and are closed with it.
        parameters: by their place in the device file.
        functions: likewise.
        emulation: the bus of emulated instruments, in a rehearsal on real drivers.
    """

    station: Station | None = None
    opened: list[Instrument] = field(default_factory=list)
    locks: InstrumentLocks = field(default_factory=InstrumentLocks)
    parameters: dict[str, ParameterBase] = field(default_factory=dict)
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)
    emulation: EmulatedBus | None = None

    def instruments(self) -> list[InstrumentBase | None]:
        """Return each instrument in use once, with None for any parameters that have none."""
        owners = [*map(instrument_of, self.parameters.values()), *self.opened]
        return list({id(owner): owner for owner in owners}.values())

    def close(self) -> None:
        """Close what was opened, and free the locks. No control is written."""
        try:
            while self.opened:
                # An instrument that is gone cannot be closed politely, and must not keep the others open.
                with contextlib.suppress(Exception):
                    self.opened.pop().close()
            if self.emulation:
                self.emulation.chip.close()
        finally:
            self.locks.release()


def instrument_key(instrument: InstrumentBase) -> str:
    """Return what tells an instrument from any other: its address, or else its class and name."""
    if isinstance(instrument, VirtualRack):
        return instrument.chip
    if isinstance(instrument, VisaInstrument):
        simulation = str(instrument.visa_handle.visalib.library_path) if instrument.visabackend == "sim" else None
        # Older releases of QCoDeS keep the address under another name.
        return address_key(str(getattr(instrument, "address", None) or instrument._address), None, simulation)
    if address := getattr(instrument, "_address", None):
        return address_key(str(address), getattr(instrument, "_port", None))
    return f"{type(instrument).__name__} {instrument.name}"


def lock_keys(instruments: Iterable[InstrumentBase | None]) -> list[str]:
    """Return the keys to lock. A virtual rack locks its own state, and shares nothing if it has none."""
    return [instrument_key(owner) for owner in instruments if owner and not isinstance(owner, VirtualRack)]


def parameter_key(parameter: ParameterBase, addresses: Mapping[str, str] | None = None) -> str:
    """Return what tells an output or input from any other, whatever its instrument was named.

    `addresses` gives instruments, by name, other keys than those that they have now.
    """
    last = chain(parameter)[-1]
    owner = instrument_of(parameter)
    if owner is None:
        return last.full_name
    key = (addresses or {}).get(owner.name) or instrument_key(owner)
    return f"{key} {last.full_name.removeprefix(f'{owner.name}_')}"
