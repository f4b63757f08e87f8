"""A VISA library with no bus behind it, on which real drivers talk to emulated instruments and a simulated chip."""

import itertools
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.highlevel import VisaLibraryBase

from spingym.errors import InputError

from ._chip import SimulatedChip
from ._emulated import MODELS, EmulatedInstrument, EmulatedQdac

# What one command or query takes (s), as on a LAN or a quick GPIB bus.
_TRANSACTION = 1e-3

# PyVISA tells libraries and sessions apart by a name or a number.
_NUMBERS = itertools.count(1)


@dataclass
class _OpenResource:
    instrument: EmulatedInstrument
    attributes: dict[Any, Any]
    replies: deque[bytes] = field(default_factory=deque)


class EmulatedBus(VisaLibraryBase):
    """Is given to a driver as its `visalib`. Commands cost lab time on the chip's clock, and no real time.

    Attributes:
        instruments: by their names in the station.
        transactions: how many commands and queries have been sent.
    """

    chip: SimulatedChip

    @classmethod
    def to(cls, chip: SimulatedChip) -> "EmulatedBus":
        """Return a new bus, with no instruments yet, whose instruments will be wired to this chip."""
        bus = cls(f"emulated bus {next(_NUMBERS)}")
        assert isinstance(bus, cls)
        bus.chip = chip
        return bus

    def _init(self) -> None:
        self.instruments: dict[str, EmulatedInstrument] = {}
        self.transactions = 0
        self._sessions: dict[Any, _OpenResource] = {}
        self._next: EmulatedInstrument | None = None

    def plug_in(self, name: str, driver: type) -> None:
        """Add the instrument that this driver expects. It answers at the address that is opened next."""
        classes = {base.__name__ for base in driver.__mro__}
        if (model := next((model for model in MODELS if model.driver in classes), None)) is None:
            known = ", ".join(model.driver for model in MODELS)
            raise InputError(f"emulation: {name} is a {driver.__name__}, but only these are emulated: {known}.")
        self._next = self.instruments[name] = model(self.chip)

    def split(self, separator: str) -> list[str]:
        """Return the library's name and its backend, which older releases of QCoDeS expect to find in a string."""
        return [str(self.library_path), "emulated"]

    def open_default_resource_manager(self) -> tuple[Any, StatusCode]:
        """Return the session of the resource manager."""
        return next(_NUMBERS), StatusCode.success

    def open(self, session: Any, resource_name: str, *_: Any, **__: Any) -> tuple[Any, StatusCode]:
        """Open a session to the instrument that was plugged in last."""
        assert self._next is not None
        number = next(_NUMBERS)
        self._sessions[number] = _OpenResource(self._next, {ResourceAttribute.resource_name: resource_name})
        return number, StatusCode.success

    def close(self, session: Any) -> StatusCode:
        """End a session."""
        self._sessions.pop(session, None)
        return StatusCode.success

    def write(self, session: Any, data: bytes) -> tuple[int, StatusCode]:
        """Send a command, and queue its reply."""
        self.transactions += 1
        self.chip.clock.wait(_TRANSACTION)
        for instrument in self.instruments.values():
            if isinstance(instrument, EmulatedQdac):
                instrument.catch_up()
        if (reply := self._sessions[session].instrument.answer(data)) is not None:
            self._sessions[session].replies.append(reply.encode() + b"\n")
        return len(data), StatusCode.success

    def read(self, session: Any, count: int) -> tuple[bytes, StatusCode]:
        """Return the oldest reply, or time out."""
        opened = self._sessions[session]
        if not opened.replies:
            self.chip.clock.wait(opened.attributes.get(ResourceAttribute.timeout_value, 0) / 1000)
            self.handle_return_value(session, StatusCode.error_timeout)
        return opened.replies.popleft(), StatusCode.success

    def clear(self, session: Any) -> StatusCode:
        """Drop the replies that wait."""
        self._sessions[session].replies.clear()
        return StatusCode.success

    def flush(self, session: Any, mask: Any) -> StatusCode:
        """Do the same, as a serial port is asked to."""
        return self.clear(session)

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        """Return an attribute of a session."""
        return self._sessions[session].attributes.get(attribute, 0), StatusCode.success

    def set_attribute(self, session: Any, attribute: Any, attribute_state: Any) -> StatusCode:
        """Keep an attribute of a session."""
        self._sessions[session].attributes[attribute] = attribute_state
        return StatusCode.success

    def disable_event(self, *_: Any, **__: Any) -> StatusCode:
        """Do nothing, as there are no events."""
        return StatusCode.success

    discard_events = disable_event
