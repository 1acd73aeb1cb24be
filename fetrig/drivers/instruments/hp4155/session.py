"""Finding and changing which of its three command sets the analyzer is in."""

import contextlib
import enum
import re
from collections.abc import Iterator

from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError, NoReply
from fetrig.drivers.instruments import scpi

BRIEFLY = 0.4
"""Seconds to wait for a query that may well get no answer."""
REFUSAL = "ERROR"
"""What the 4145 set may answer to a command that it refuses, in place of silence."""
FRONT_PANEL = "the front panel (System > MISCELLANEOUS > COMMAND SET)"

_SWITCHING = 3.0  # seconds of silence on the way to or from the 4145 set
_PROBE_WAITS = (0.4, 0.8, 0.8)
_SIGNS_OF_LIFE = {
    "*IDN?": re.compile(r"[ -+\--~]+,\s*415[56][ABC]\s*,[ -~]*"),
    "ID": re.compile(r"[A-Za-z][ -~]*41(45|55|56)[ -~]*"),
    "CMD?": re.compile(r"\+?0*2"),
}
_OTHER_IDENTITY = re.compile(r"[A-Za-z][-\w .]*(,[-\w .:/]+){3}", re.ASCII)
_MODEL = re.compile("415[56][ABC]")


class CommandSet(enum.Enum):
    """The values are the answers to CMD?."""

    SCPI = 0
    FLEX = 1
    HP4145 = 2


class Session:
    def __init__(self, link: Link, model: str) -> None:
        self.link = link
        self.identity = ""
        self.command_set = CommandSet.SCPI
        self._model = model
        # An A that holds a bias is in 4145 mode, and that is when time matters.
        self._probe = "ID" if model.endswith("A") else "*IDN?"
        """The query that last got an answer. Each is answered in only some command sets."""

    def open(self) -> None:
        """Connect, find the command set, and throw away old replies and errors."""
        reply = self._search()
        if self._probe != "CMD?":
            self._require_model(reply)
            self.identity = reply
        self.identity = self.identity or f"{self._model} (as named in the bench file)"
        if self._probe != "*IDN?":
            self.command_set = CommandSet.HP4145
        else:
            self.command_set = CommandSet.SCPI if self._model.endswith("A") else self._ask_set()
        if self.command_set is not CommandSet.HP4145:
            scpi.read_errors(self.link)

    def enter_flex(self) -> None:
        with self.explaining("the change to FLEX"):
            self.link.write("US")
            self.command_set = self._ask_set()
            errors = scpi.read_errors(self.link)
        if self.command_set is not CommandSet.FLEX:
            raise InstrumentError(
                f"{self.link.name} refused the change to FLEX: {'; '.join(errors)}"
            )

    def enter_4145(self) -> None:
        self._reset_with(":SYST:LANG COMP", then="ID")
        if self.command_set is not CommandSet.HP4145:
            raise InstrumentError(
                f"{self.link.name} did not change to its 4145 commands; use {FRONT_PANEL}"
            )

    def enter_scpi(self) -> None:
        if self.command_set is CommandSet.FLEX:
            self.link.write(":PAGE")
            self.command_set = self._ask_set()
            scpi.read_errors(self.link)
        elif self.command_set is CommandSet.HP4145:
            self._reset_with("*RST", then="*IDN?")
        if self.command_set is not CommandSet.SCPI:
            raise InstrumentError(
                f"{self.link.name} stays in its {self.command_set.name} command set, which has no "
                f'sweep for `sweep = "instrument"`. Leave that setting out, or choose the '
                f"analyzer's own command set on {FRONT_PANEL} and resume"
            )

    def confirm_arrival(self) -> bool:
        """An answer shows that all before it has arrived, where there is no error queue to ask.

        Returns False if some of it was answered with a refusal.
        """
        reply = self.link.query(self._probe).strip()
        if reply == REFUSAL:
            self.discard_replies()
            self.link.ask(self._probe, _SIGNS_OF_LIFE[self._probe])
        elif not _SIGNS_OF_LIFE[self._probe].fullmatch(reply):
            raise self.link.garbled(self._probe, reply)
        return reply != REFUSAL

    def discard_replies(self, takes: float = 0.0) -> None:
        """After a refusal, behind which the reply to a later query may be on its way."""
        self.link.clock.sleep(0.1 + takes)
        self.link.drain()

    def still_answers(self) -> bool:
        """After a time-out: open the link again, and leave it open if the analyzer is in step."""
        try:
            self._reopen()
            self.link.ask(self._probe, _SIGNS_OF_LIFE[self._probe], timeout=BRIEFLY)
        except LinkError:
            return False
        return True

    @contextlib.contextmanager
    def explaining(self, doing: str) -> Iterator[None]:
        """In SCPI and FLEX a refused query looks like a lost reply; the error queue tells which."""
        try:
            yield
        except NoReply as silence:
            errors = scpi.read_errors(self.link) if self.still_answers() else []
            if causes := scpi.refusals(errors):
                raise InstrumentError(f"{self.link.name} refused {doing}: {causes}") from silence
            self.link.close()
            raise

    def _reset_with(self, command: str, *, then: str) -> None:
        self.link.write(command)
        self.link.clock.sleep(_SWITCHING)
        self._probe = then
        self.open()

    def _ask_set(self) -> CommandSet:
        return CommandSet(int(self.link.ask("CMD?", re.compile(r"\+?0*[012]"))[0]))

    def _reopen(self) -> None:
        self.link.open(Framing())
        self.link.drain()

    def _search(self) -> str:
        """Try the probes in turn, the likeliest first, and return the first answer that fits."""
        probes = list(dict.fromkeys([self._probe, *_SIGNS_OF_LIFE]))
        attempts = [(probe, wait) for wait in _PROBE_WAITS for probe in probes]
        strange: list[str] = []  # a reply that comes twice is neither stale nor garbled
        for attempt, (probe, wait) in enumerate(attempts):
            self.link.open(Framing())
            # Only as a last resort, since a device clear may reset the outputs.
            if attempt == len(attempts) - len(probes):
                self.link.clear()
            try:
                reply = self._ask_afresh(probe, wait)
                if attempt:  # that may have been the late answer to an earlier probe
                    reply = self._ask_afresh(probe, wait)
            except LinkError as error:
                failure = error
                continue
            if _SIGNS_OF_LIFE[probe].fullmatch(reply):
                self._probe = probe
                return reply
            failure = self.link.garbled(probe, reply)
            if probe != "CMD?" and reply != REFUSAL:
                if reply in strange or _OTHER_IDENTITY.fullmatch(reply):
                    raise self._wrong_instrument(reply)
                strange.append(reply)
        if isinstance(failure, NoReply):
            raise NoReply(
                f"{self.link.name}: nothing answers at {self.link.resource}; "
                "check the cable, the address, and that the analyzer is not the system controller"
            ) from failure
        raise failure

    def _ask_afresh(self, probe: str, wait: float) -> str:
        self.link.drain()
        return self.link.query(probe, timeout=wait).strip()

    def _require_model(self, identity: str) -> None:
        """B and C differ in nothing that is used here."""
        found = _MODEL.search(identity)
        if found and found[0].replace("C", "B") != self._model.replace("C", "B"):
            raise self._wrong_instrument(identity)

    def _wrong_instrument(self, identity: str) -> InstrumentError:
        self.link.close()
        return InstrumentError(
            f"{self.link.name}: expected a {self._model} at {self.link.resource}, but "
            f"{identity[:80]!r} answered; check the model and the resource in the bench file"
        )
