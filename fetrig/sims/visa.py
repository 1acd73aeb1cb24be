"""A VISA library inside this process, so that drivers reach simulators in simulated time."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pyvisa import rname
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.typing import VISARMSession, VISASession

from fetrig.sims.instruments.base import SimulatedInstrument, Unfinished

_TURNAROUND = 2e-4  # seconds of bus time for each message, so that polling lets time pass
_libraries = itertools.count()


@dataclass
class _Session:
    instrument: SimulatedInstrument
    attributes: dict[Any, Any] = field(default_factory=dict)


class SimulatedVisa(VisaLibraryBase):
    """A VISA library for PyVISA. A read lets time pass until a reply or the time-out."""

    @classmethod
    def serving(cls, instruments: Mapping[str, SimulatedInstrument]) -> Self:
        """A library with these instruments, by VISA address."""
        # PyVISA keeps one object for each path, so each bench needs a path of its own.
        library = cls(f"simulated-{next(_libraries)}")
        library._instruments = {rname.to_canonical_name(a): i for a, i in instruments.items()}
        return library

    def _init(self) -> None:
        self._instruments: dict[str, SimulatedInstrument] = {}
        self._sessions: dict[int, _Session] = {}
        self._numbers = itertools.count(1)

    def open_default_resource_manager(self) -> tuple[VISARMSession, StatusCode]:
        return VISARMSession(next(self._numbers)), StatusCode.success

    def list_resources(self, session: Any, query: str = "?*::INSTR") -> tuple[str, ...]:
        return tuple(self._instruments)

    def open(self, session: Any, resource_name: str, *_: Any, **__: Any) -> tuple[Any, StatusCode]:
        instrument = self._instruments.get(rname.to_canonical_name(resource_name))
        if instrument is None:
            raise VisaIOError(StatusCode.error_resource_not_found)
        number = next(self._numbers)
        defaults = {ResourceAttribute.timeout_value: 2000, ResourceAttribute.asrl_baud_rate: 9600}
        self._sessions[number] = _Session(instrument, defaults)
        return VISASession(number), StatusCode.success

    def close(self, session: Any) -> StatusCode:
        if closed := self._sessions.pop(session, None):
            closed.instrument.disconnect()
        return StatusCode.success

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        if attribute == ResourceAttribute.asrl_avalaible_number:
            instrument = self._sessions[session].instrument
            instrument.circuit.scheduler.catch_up()
            return sum(map(len, instrument.output)), StatusCode.success
        return self._sessions[session].attributes.get(attribute, 0), StatusCode.success

    def set_attribute(self, session: Any, attribute: Any, attribute_state: Any) -> StatusCode:
        self._sessions[session].attributes[attribute] = attribute_state
        return StatusCode.success

    def disable_event(self, *_: Any, **__: Any) -> StatusCode:
        return StatusCode.success

    def discard_events(self, *_: Any, **__: Any) -> StatusCode:
        return StatusCode.success

    def write(self, session: Any, data: bytes) -> tuple[int, StatusCode]:
        self._reach(session).receive(data)
        return len(data), StatusCode.success

    def read(self, session: Any, count: int) -> tuple[bytes, StatusCode]:
        attributes = self._sessions[session].attributes
        instrument = self._sessions[session].instrument
        scheduler = instrument.circuit.scheduler
        deadline = scheduler.clock.now() + attributes[ResourceAttribute.timeout_value] / 1000
        terminator = None
        if attributes.get(ResourceAttribute.termchar_enabled):
            terminator = attributes[ResourceAttribute.termchar]
        data = b""
        while True:
            scheduler.catch_up()
            while instrument.output:
                reply = instrument.output.popleft()
                found = -1 if terminator is None else reply.find(terminator, 0, count - len(data))
                taken = count - len(data) if found < 0 else found + 1
                data += reply[:taken]
                if reply[taken:]:
                    instrument.output.appendleft(type(reply)(reply[taken:]))
                elif instrument.bus == "gpib" and not isinstance(reply, Unfinished):
                    return data, StatusCode.success
                if found >= 0:
                    return data, StatusCode.success_termination_character_read
                if len(data) == count:
                    return data, StatusCode.success_max_count_read
            due = scheduler.next_due()
            if due is None or due > deadline:
                scheduler.clock.sleep(deadline - scheduler.clock.now())
                raise VisaIOError(StatusCode.error_timeout)
            scheduler.clock.sleep(due - scheduler.clock.now())

    def read_stb(self, session: Any) -> tuple[int, StatusCode]:
        return self._on_gpib(session).status_byte(), StatusCode.success

    def clear(self, session: Any) -> StatusCode:
        self._on_gpib(session).device_clear()
        return StatusCode.success

    def _reach(self, session: int) -> SimulatedInstrument:
        instrument = self._sessions[session].instrument
        if instrument.hung_up:
            raise VisaIOError(StatusCode.error_connection_lost)
        instrument.circuit.scheduler.clock.sleep(_TURNAROUND)
        return instrument

    def _on_gpib(self, session: int) -> SimulatedInstrument:
        instrument = self._reach(session)
        if instrument.bus != "gpib":
            raise VisaIOError(StatusCode.error_nonsupported_operation)
        instrument.circuit.scheduler.catch_up()
        return instrument
