"""KXCI itself: frames, pages, identity and errors. The cards' commands are in the other modules."""

import re
from collections.abc import Generator
from typing import ClassVar

from fetrig.sims.circuit import Circuit
from fetrig.sims.instruments.base import Answer, Bus, Commands, SimulatedInstrument, command
from fetrig.sims.instruments.keithley4200.cards import Cards
from fetrig.sims.instruments.keithley4200.cvu import Cvu
from fetrig.sims.instruments.keithley4200.profile import Profile
from fetrig.sims.instruments.keithley4200.setup_pages import Setup
from fetrig.sims.instruments.keithley4200.status import Status
from fetrig.sims.instruments.keithley4200.syntax import Error, Refused, require, whole
from fetrig.sims.instruments.keithley4200.system_mode import SystemMode
from fetrig.sims.instruments.keithley4200.user_mode import UserMode
from fetrig.sims.scheduler import Task

_PAGES = {
    "DE": "CH VS VM",
    "SS": "VR IR VL IL VP IP VC IC SC RT FS HT DT ST",
    "SM": "DM LI XN XT YA YB WT IN NR",
    "MD": "ME",
    "US": "DV DI DS TV TI",
}
_PAGE_OF = {word: page for page, words in _PAGES.items() for word in words.split()}
_BLANK_AFTER_PAGE = re.compile(r"\b(DE|SS|SM|MD|US) +(?=[A-Z])")
_SMALL_LETTER = re.compile(r"[a-df-z]|(?<![\d.])e")  # only an exponent's may be small
_ALLOWED_IN_A_TEST = ("SP", "RD", "ME4", ":CVU:TEST:ABORT")
_DEFAULT_PROFILE = Profile()


class Simulated4200(SimulatedInstrument):
    """A 4200, with ports "<name>.SMU1" and so on, and the CVU's "high" and "low"."""

    message_end: ClassVar[bytes] = b"\0"
    longest_message: ClassVar[int] = 65536  # a list of 4096 levels

    def __init__(
        self, circuit: Circuit, name: str, bus: Bus, profile: Profile = _DEFAULT_PROFILE
    ) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile
        self._page = ""
        self._status = Status(circuit.scheduler, profile)
        self._cards = Cards(circuit, name, profile)
        self._setup = Setup(self._cards)
        self._system = SystemMode(self._cards, self._setup, self._status)
        self._cvus = [Cvu(circuit, name, profile, self._status)] if "CVU" in profile.cards else []
        self._cvu_commands = Commands(*self._cvus)
        # Patterns are tried in order, so the commands sent for every point come first.
        owners = [UserMode(self._cards, self._status), self, self._cards, self._setup, self._system]
        self._commands = Commands(*owners)
        self._is_scs = profile.generation == "4200-SCS"
        usual = "\n" if bus == "gpib" else ""
        self._terminator = usual if profile.terminator is None else profile.terminator

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        if " " in message:
            message = _BLANK_AFTER_PAGE.sub(r"\1;", message).replace(" ", "")
        data = None
        for position, text in enumerate(filter(None, message.split(";"))):
            try:
                self._admit(text, position)
                commands = self._cvu_commands if text.startswith(":CVU") else self._commands
                answer = yield from commands.run(text, _unknown)
            except Refused as refusal:
                self._status.report(refusal.error)
                if not self.profile.carries_on_after_error:
                    break
            else:
                data = answer if isinstance(answer, str) else data
        return self._frame(data)

    def refuse(self, message: str) -> bytes:
        self._status.report(Error.ARGUMENT, always_set_bit=True)
        return self._frame(None)

    def status_byte(self) -> int:
        return self._status.poll()

    def device_clear(self) -> None:
        super().device_clear()
        self._status.device_clear()
        if self.profile.clear_resets_setup and not self._status.testing:
            self._page = ""
            self._setup.reset()
            self._cards.reset_settings()

    def _admit(self, text: str, position: int) -> None:
        word = text[:2]
        require(text.isupper() or not _SMALL_LETTER.search(text), Error.COMMAND)
        if self._status.testing:
            require(text.startswith(_ALLOWED_IN_A_TEST), Error.BUSY)
        require(_PAGE_OF.get(word, self._page) == self._page, Error.PAGE)
        if position and word == ":E":
            require(self.profile.joins_error_query, Error.COMMAND)

    def _frame(self, data: str | None) -> bytes:
        end = "\0" if self.bus == "socket" else ""
        if data is not None:
            return (data + self._terminator + end).encode() or b"\0"
        if self.bus == "socket" or self.profile.acks_without_socket:
            return (self.profile.ack + "\0").encode()
        return b""

    @command(r":ERROR:LAST:(?P<action>GET|CLEAR)")
    def _last_error(self, action: str) -> str | None:
        require(self.profile.generation in ("V1.14", "V1.15"), Error.COMMAND)
        if action == "CLEAR":
            self._status.last_error = None
            return None
        error = self._status.last_error
        return self.profile.no_error_reply if error is None else error.value

    @command(r"(?P<page>DE|SS|SM|MD|US)")
    def _choose_page(self, page: str) -> None:
        self._page = page

    @command(r"SP")
    def _poll(self) -> str:
        require(self.bus == "socket", Error.COMMAND)
        return str(self._status.poll())

    @command(r"ID")
    def _identity(self) -> str:
        if self._cards.emulating:
            return "ID HP4145B 1.1,1.0"
        return "KI4200 V9.1-SP1\r\n" if self._is_scs else f"KI4200A {self.profile.generation}"

    @command(r"\*IDN\?")
    def _long_identity(self) -> str:
        require(self.profile.has_idn_and_rst, Error.COMMAND)
        model, version = ("KI4200", "V9.1") if self._is_scs else ("KI4200A", None)
        return f"KEITHLEY INSTRUMENTS,{model},0000000,{version or self.profile.generation}"

    @command(r"\*OPT\?")
    def _options(self) -> str:
        require(not self._cards.emulating, Error.COMMAND)
        return f'"{self.profile.cards}"' if self.profile.quoted_options else self.profile.cards

    @command(r"\*RST")
    def _reset(self) -> None:
        require(self.profile.has_idn_and_rst, Error.COMMAND)
        self._cards.reset()
        self._setup.reset()
        for cvu in self._cvus:
            cvu.reset()

    @command(r"EM(?P<command_set>[01]),[01]")
    def _choose_command_set(self, command_set: str) -> None:
        self._cards.emulating = command_set == "0"

    @command(r"BC")
    def _clear_buffer(self) -> None:
        self._system.clear()
        self._status.data_taken()

    @command(r"DR(?P<enabled>.+)")
    def _request_service(self, enabled: str) -> None:
        self._status.requests_service = bool(whole(enabled, 0, 1))


def _unknown(text: str) -> Answer:
    raise Refused(Error.COMMAND)
