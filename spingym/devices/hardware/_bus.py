"""The conversation with one instrument. After any trouble it is brought back in step before it is used again.

Replies come in the order of their queries, and carry no label. So one reply that arrives after its time-out is taken
for the answer to the next query, and from then on every channel reads its neighbour's value.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from pyvisa.constants import StatusCode
from qcodes.instrument import Instrument, InstrumentBase, IPInstrument
from qcodes.parameters import ParameterBase

from spingym.errors import DeviceError

from ._parameters import cause, chain, instrument_of

# A bus drops a reply now and then. Three in a row mean that the instrument is gone.
READ_ATTEMPTS = 3
# Each attempt to get back in step waits out one time-out of a silent instrument.
_ATTEMPTS_TO_RESYNCHRONISE = 4
# A reply that has been sent already is here within this time (s).
_BRIEF_SILENCE = 0.05
# After a time-out, a late reply is awaited for the instrument's own time-out, but no longer than this (s).
_LONGEST_SILENCE = 10.0
# An instrument that sends more lines than this unasked will not fall silent.
_MOST_STRAY_REPLIES = 200
# Where replies cannot be drained, a query is repeated once for each that may be queued, up to this many.
_MOST_REPEATS = 6

_Answer = TypeVar("_Answer")


class _OutOfStep(Exception):
    """A reply was not the answer to the query before it."""


class Bus:
    """Every read from an instrument, and every write to it, goes through here.

    Attributes:
        instrument: None for a parameter that has none.
        troubles: how many exchanges have failed or come out of step so far.
        identity: the instrument's answer to `*IDN?`, if it has one. No reading looks like it, so it marks a place in
            the queue of replies.
    """

    def __init__(self, instrument: InstrumentBase | None, name: str) -> None:
        self.instrument = instrument
        self.name = name
        self.troubles = 0
        self.identity: dict[str, Any] | None = None
        self._handle: Any = getattr(instrument, "visa_handle", None)
        self._can_listen = hasattr(self._handle, "read") or isinstance(instrument, IPInstrument)
        # Whoever used the instrument before may have left replies behind.
        self._in_doubt = self._can_listen
        self._identity_is_sought = self._can_listen
        self._overdue = 0
        self._given_up: str | None = None
        self._settings: dict[int, Any] = {}
        self._stale: set[int] = set()

    @property
    def timeout(self) -> float:
        """How long (s) the driver waits for a reply."""
        if hasattr(self._handle, "timeout"):
            return math.inf if self._handle.timeout is None else float(self._handle.timeout) / 1000
        return float(getattr(self.instrument, "_timeout", None) or math.inf) if self._can_listen else math.inf

    def get(self, parameter: ParameterBase, role: str, attempts: int = READ_ATTEMPTS) -> Any:
        """Read a parameter."""
        return self.ask(parameter.get, f"Reading {role} from {parameter.full_name}", attempts)

    def put(self, parameter: ParameterBase, value: Any, role: str) -> None:
        """Write a parameter, once. After an error nobody knows whether the instrument took the value."""
        shown = f"{value:.6g}" if isinstance(value, float) else value
        self.send(lambda: parameter.set(value), f"Writing {shown} to {parameter.full_name} for {role}")

    def setting(self, parameter: ParameterBase) -> Any:
        """Return a setting such as a range. Unless this job rereads it, it follows QCoDeS's cache."""
        if id(parameter) not in self._settings or id(parameter) in self._stale:
            self._settings[id(parameter)] = self.get(parameter, "a setting")
            self._stale.discard(id(parameter))
        elif parameter.cache.valid:
            return parameter.cache.get(get_if_invalid=False)
        return self._settings[id(parameter)]

    def ask(self, query: Callable[[], _Answer], doing: str, attempts: int = READ_ATTEMPTS) -> _Answer:
        """Return the answer to a query that changes nothing, and so may be repeated. `doing` begins any error."""
        attempt = 1
        while True:
            was_in_doubt = self._in_doubt
            self._resynchronise(doing)
            try:
                return self._own_answer(query, was_in_doubt)
            except BaseException as error:
                self._note(error)
                if not isinstance(error, Exception):
                    raise
                # On a bus that can be drained, a reply that the driver cannot parse may be garbled or another's.
                if attempt == attempts or not (_timed_out(error) or self._can_listen):
                    how = f"timed out {attempt} times" if _timed_out(error) and attempt > 1 else "failed"
                    raise DeviceError(f"{doing} {how} ({cause(error)}). Check the instrument.") from error
            attempt += 1

    def send(self, command: Callable[[], _Answer], doing: str) -> _Answer:
        """Carry out a command that changes something. It is never repeated, and never sent on a bus in doubt."""
        self.get_in_step(doing)
        try:
            return command()
        except BaseException as error:
            self._note(error)
            if not isinstance(error, Exception):
                raise
            raise DeviceError(f"{doing} failed ({cause(error)}). Check the instrument.") from error

    def get_in_step(self, doing: str) -> None:
        """Prove that the bus is in step, if that is in doubt."""
        if self._in_doubt:
            self.ask(lambda: None, doing)

    def suspect(self) -> None:
        """Have the bus proved before its next use, as after a reading that nobody expected."""
        self._in_doubt = self._can_listen

    def is_in_step(self) -> bool:
        """Say whether the instrument gives the right answer to a question whose answer is known. True if none is."""
        if self.identity is None or self._in_doubt:
            return not self._in_doubt
        try:
            self._require_identity()
        except BaseException as error:
            self._note(error)
            if not isinstance(error, Exception):
                raise
        return not self._in_doubt

    def begin_job(self, reread_settings: bool) -> None:
        """Give an instrument that could not be brought in step another chance. Its settings may have been changed."""
        self._given_up = None
        self._stale = set(self._settings) if reread_settings else set()

    def _own_answer(self, query: Callable[[], _Answer], was_in_doubt: bool) -> _Answer:
        if not self._can_listen:
            # Nothing can be drained here. Asking the same again pushes out whatever may be queued.
            for _ in range(min(self._overdue, _MOST_REPEATS)):
                query()
            return query()
        answer = query()
        if was_in_doubt:
            # If this answer was a late one, the true one is still to come.
            if self._drain(self._silence):
                raise _OutOfStep("more replies came than were asked for")
            self._in_doubt = False
            self._overdue = 0
        return answer

    @property
    def _silence(self) -> float:
        """How long (s) to listen before concluding that no reply is on its way."""
        return min(self.timeout, _LONGEST_SILENCE) if self._overdue else _BRIEF_SILENCE

    def _note(self, error: BaseException) -> None:
        self.troubles += 1
        self._overdue += _timed_out(error) or (self._can_listen and not isinstance(error, Exception))
        self.suspect()

    def _resynchronise(self, doing: str) -> None:
        """Throw away stray replies, then ask for the identity more often than replies can be overdue.

        Replies keep their order, so any late reading turns up among those answers, and fails the attempt.
        """
        if not self._in_doubt:
            return
        for attempt in range(0 if self._given_up else _ATTEMPTS_TO_RESYNCHRONISE):
            try:
                if attempt:
                    self._clear()
                # With no identity to ask for, a late reply can only be waited out.
                if self._drain(self._silence if self.identity is None else _BRIEF_SILENCE):
                    self.troubles += 1
                if self._identity_is_sought:
                    self._learn_identity()
                elif self.identity is not None:
                    for _ in range(1 + min(self._overdue, _MOST_REPEATS)):
                        self._require_identity()
            except Exception as error:
                self._note(error)
                self._given_up = cause(error)
            else:
                self._given_up = None
                return
        raise DeviceError(
            f"{doing} is not possible: {self.name} does not answer in step ({self._given_up}), so nothing more is sent "
            "to it. Check the instrument and its cable."
        )

    def _ask_identity(self) -> dict[str, Any]:
        assert isinstance(self.instrument, Instrument)
        if type(self.instrument).get_idn is not Instrument.get_idn:
            # Some instruments would take the letters of *IDN? for commands. Their drivers ask in their own way.
            return dict(self.instrument.get_idn())
        # The same as QCoDeS's own `get_idn`, which would hide a time-out.
        return {"reply": self.instrument.ask("*IDN?").strip()}

    def _learn_identity(self) -> None:
        self._identity_is_sought = False
        for _ in range(READ_ATTEMPTS):
            try:
                first = self._ask_identity()
                if first == self._ask_identity():
                    # A number or an empty line could be the reply to anything.
                    has_words = any(character.isalpha() for value in first.values() for character in str(value or ""))
                    self.identity = first if has_words else None
                    return
            except Exception as error:
                # It may have no identity to give. Silence is then the only proof that it is in step.
                self._overdue += _timed_out(error)
                return
            self._drain(_BRIEF_SILENCE)

    def _require_identity(self) -> None:
        if self._ask_identity() != self.identity:
            raise _OutOfStep("another reply came in place of its identity")

    def _clear(self) -> None:
        """Send a device clear, which also frees a meter that waits for a trigger."""
        with contextlib.suppress(Exception):
            getattr(self.instrument, "device_clear", lambda: None)()

    def _drain(self, silence: float) -> int:
        """Read until nothing has come for `silence` seconds, and return how many replies that threw away."""
        with contextlib.ExitStack() as undo:
            if isinstance(self.instrument, IPInstrument):
                undo.callback(self.instrument.set_timeout, self.instrument._timeout)
                self.instrument.set_timeout(silence)
                read = self.instrument.flush_connection
            else:
                undo.callback(setattr, self._handle, "timeout", self._handle.timeout)
                self._handle.timeout = 1000 * silence
                read = self._handle.read
            for count in range(_MOST_STRAY_REPLIES):
                try:
                    read()
                except UnicodeDecodeError:
                    continue
                except Exception:
                    return count
        if not self._identity_is_sought:
            raise _OutOfStep("it does not fall silent")
        # Some old meters give a reading whenever they are listened to. They keep no queue that could be drained.
        self._can_listen = self._in_doubt = self._identity_is_sought = False
        return 0


class Buses:
    """One bus for each instrument of a device."""

    def __init__(self) -> None:
        self._buses: dict[int, Bus] = {}

    def of(self, parameter: ParameterBase) -> Bus:
        """Return the bus that a parameter finally talks on."""
        instrument = instrument_of(parameter)
        owner = chain(parameter)[-1] if instrument is None else instrument
        if id(owner) not in self._buses:
            self._buses[id(owner)] = Bus(instrument, owner.full_name)
        return self._buses[id(owner)]

    def __iter__(self) -> Iterator[Bus]:
        return iter(self._buses.values())

    def suspect_all(self) -> None:
        """Have every bus proved before its next use."""
        for bus in self:
            bus.suspect()

    def begin_job(self, *, reread_settings: bool = False) -> None:
        """Give each instrument another chance, and have each setting that the job needs read afresh if asked."""
        for bus in self:
            bus.begin_job(reread_settings)


def _timed_out(error: BaseException) -> bool:
    return isinstance(error, TimeoutError) or getattr(error, "error_code", None) == StatusCode.error_timeout
