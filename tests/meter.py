"""The least instrument that a link can be tried on."""

from fetrig.data.clock import VirtualClock
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import Model
from fetrig.sims.instruments.base import Commands, SimulatedInstrument, command


class Meter(SimulatedInstrument):
    def __init__(self, bus, clock=None, circuit=None):
        super().__init__(circuit or Circuit(Model(), {}, clock or VirtualClock()), "meter", bus)

    def respond(self, message):
        answer = yield from Commands(self).run(message, lambda text: None)
        return answer if isinstance(answer, bytes) else f"{answer}\n".encode() if answer else b""

    @command(r"READ (?P<digit>\d)")
    def read(self, digit):
        return f"{digit}.234E-09"

    @command(r"ALL")
    def everything(self):
        return "µ," * 30_000

    @command(r"FILL (?P<length>\d+)")
    def fill(self, length):
        return "x" * (int(length) - 1)

    @command(r"BLOCK")
    def block(self):
        return bytes(range(256)) * 40

    @command(r"SLOW(?: (?P<seconds>.+))?")
    def slow(self, seconds):
        yield float(seconds or 600)
        return "done"
