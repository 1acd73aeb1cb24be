"""The instrument as a whole: which command set is listening, and the ways between them."""

from collections.abc import Generator
from typing import Self

from fetrig.sims.circuit import Circuit
from fetrig.sims.instruments.base import Bus, Commands, Slow, Surroundings, Unfinished, command
from fetrig.sims.instruments.hp4155.flex import Flex
from fetrig.sims.instruments.hp4155.hardware import Hardware
from fetrig.sims.instruments.hp4155.pages import Pages
from fetrig.sims.instruments.hp4155.profile import CommandSet, Profile
from fetrig.sims.instruments.hp4155.runs import Runs
from fetrig.sims.instruments.hp4155.user_mode import UserMode
from fetrig.sims.instruments.scpi import (
    Parser,
    Rejected,
    ScpiInstrument,
    Status,
    boolean,
    choice,
    scpi,
)
from fetrig.sims.scheduler import Task

_SWITCHING = 2.5  # seconds of silence on the way to or from the 4145 set


def _unknown(text: str) -> None:
    if text:
        raise Rejected(-113)


class _Status(Status):
    runs: Runs

    def summary(self) -> int:
        return 2 if self.runs.events & self.runs.event_enable else 0

    def clear(self) -> None:
        super().clear()
        self.runs.events = 0


class Simulated4155(ScpiInstrument):
    """A 4155/4156, with ports "<name>.SMU1" to "SMU4", "VSU1", "VSU2", "VMU1" and "VMU2"."""

    def __init__(
        self,
        circuit: Circuit,
        name: str,
        bus: Bus,
        profile: Profile = Profile(),  # noqa: B008 (it is frozen)
    ) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile
        self._hardware = Hardware(circuit, name, profile)
        self._status: _Status = _Status(self)
        self._status.events = 128  # power on
        self._pages = Pages(self._hardware)
        self._runs = self._status.runs = Runs(self._hardware, self._pages, self._status)
        self._flex = Flex(self._hardware, self._status)
        self._user_mode = UserMode(self._hardware)
        self._parsers = {
            "scpi": Parser(self._status, self, self._pages, self._runs),
            "flex": Parser(self._status, self, self._flex),
        }
        self._commands_4145 = Commands(self, self._user_mode)
        self._silent_until = -1.0
        self.select(profile.command_set)
        if profile.binary:
            self._runs.bits, self._flex.format = 64, 3

    @classmethod
    def on_bench(cls, bench: Surroundings, name: str, model: str, bus: Bus) -> Self:
        return cls(bench.circuit, name, bus, Profile(model[3:].upper(), interlock_closed=True))

    def select(self, command_set: CommandSet) -> None:
        """Reset into a command set, as the front panel does."""
        self._status.abort()
        self.command_set = command_set
        for part in (self._pages, self._runs, self._flex, self._user_mode):
            part.reset()
        if command_set == "scpi":
            self._runs.rest()
        else:
            self._hardware.switch_off()

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        silence = self._silent_until - self.circuit.scheduler.now
        if silence > 0:
            if self.profile.deaf_while_switching:
                return b""
            yield silence
        if self.command_set == "4145":
            reply = yield from self._respond_as_4145(message)
            return Unfinished(reply) if self.profile.omits_eoi else reply
        if self.command_set == "scpi" and self.bus == "gpib" and self.output:
            self.output.clear()
            self._status.report(-410)
        return (yield from self._parsers[self.command_set].respond(message))

    def _respond_as_4145(self, message: str) -> Generator[float | Task, None, bytes]:
        reply = ""
        for text in message.split(";"):
            try:
                if answer := (yield from self._commands_4145.run(text.strip(), _unknown)):
                    reply += f"{answer!s}\n"
            except Rejected:
                reply += "ERROR\n" * self.profile.answers_error
        return reply.encode("latin-1")

    def refuse(self, message: str) -> bytes:
        if self.command_set == "scpi":
            self._status.report(-222)
        elif self.command_set == "flex":
            self._status.report(500, "Improper parameter value.")
        elif self.profile.answers_error:
            return b"ERROR\n"
        return b""

    def device_clear(self) -> None:
        super().device_clear()
        if self.profile.clear_resets_outputs and self.command_set != "scpi":
            self.select(self.command_set)

    def _switch_slowly(self, command_set: CommandSet) -> None:
        self.select(command_set)
        self._silent_until = self.circuit.scheduler.now + _SWITCHING

    def _only_in(self, command_set: CommandSet) -> None:
        if self.command_set != command_set:
            raise Rejected(-113)

    @scpi("*IDN?")
    def identify(self) -> str:
        return self.profile.identity

    @scpi("*OPC?")
    def completed(self) -> Slow:
        yield from self._status.wait()
        return "+1" if self.profile.other_signs else "1"

    @scpi("*RST")
    @command(r"\*RST")
    def reset(self) -> None:
        if self.command_set != "4145":
            self.select(self.command_set)
        elif self.profile.reset_leaves_4145:
            self._switch_slowly("scpi")

    @scpi(":SYSTem:ERRor?")
    def next_error(self) -> str:
        return self._status.next_error()

    @scpi("CMD?")
    @command(r"CMD\?")
    def tell_command_set(self) -> str:
        doubtful = self.command_set == "4145" or not self.profile.has_flex
        if doubtful and not self.profile.always_answers_cmd:
            raise Rejected(-113)
        code = ("scpi", "flex", "4145").index(self.command_set)
        return str(code) if self.profile.other_signs else f"{code:+d}"

    @scpi("US")
    def enter_flex(self) -> None:
        if not self.profile.has_flex:
            raise Rejected(-113)
        if self.command_set == "scpi" or self.profile.repeats_reset_outputs:
            self.select("flex")
            self._status.event_enable = self._status.service_enable = 0

    @scpi(":PAGE")
    def leave_flex(self) -> None:
        if not self.profile.page_leaves_flex:
            raise Rejected(-113)
        if self.command_set == "flex":
            self.select("scpi")

    @scpi(":SYSTem:LANGuage")
    def enter_4145(self, language: str) -> None:
        self._only_in("scpi")
        choice(language, "COMPatibility")
        self._switch_slowly("4145")

    @scpi(":CALibration:AUTO")
    def set_self_calibration(self, text: str) -> None:
        self._only_in("scpi")
        boolean(text)  # this instrument never drifts, so it never calibrates

    @command(r"BC")
    def clear_output(self) -> None:
        self.output.clear()
