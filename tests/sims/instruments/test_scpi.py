import pytest

from fetrig.data.clock import VirtualClock
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import Model
from fetrig.sims.instruments.base import SimulatedInstrument
from fetrig.sims.instruments.scpi import Parser, Status, block, nr3, number, scpi
from tests.wire import plain_client


class Meter(SimulatedInstrument):
    def __init__(self):
        super().__init__(Circuit(Model(), {}, VirtualClock()), "meter", "gpib")
        self.status = Status(self, depth=3)
        self.parser = Parser(self.status, self)
        self.ranges = {}

    def respond(self, message):
        return self.parser.respond(message)

    @scpi("[:SENSe]:<kind:VOLTage|CURRent>[<n>]:RANGe")
    def set_range(self, value, *, kind, n="1"):
        self.ranges[kind, n] = number(value, 0, 10)

    @scpi("[:SENSe]:<kind:VOLTage|CURRent>[<n>]:RANGe?")
    def range(self, *, kind, n="1"):
        return nr3(self.ranges[kind, n])

    @scpi("ECHO?")
    def echo(self, *words):
        return "|".join(words)

    @scpi(":INITiate")
    def start(self):
        self.status.begin(self.circuit.scheduler.start(seconds for seconds in [1.0]))

    @scpi(":SYSTem:ERRor?")
    def error(self):
        return self.status.next_error()


@pytest.fixture
def meter():
    return plain_client(Meter())


def test_forms_mix_and_the_path_carries_over_a_common_command(meter):
    assert meter.query("sense:VOLT1:range 1e-3;*CLS;RANG?;:Voltage:RANG MAX;RANG?;") == (
        "+1.000000E-003;+1.000000E+001"
    )


def test_quotes_and_channel_lists_are_not_split(meter):
    assert meter.query("ECHO? 'a;b,c', (@1,2),3") == "'a;b,c'|(@1,2)|3"


@pytest.mark.parametrize(
    ("message", "code", "event"),
    [
        ("VOLTA:RANG 1", -113, 32),
        ("VOLT:RANG", -109, 32),
        ("VOLT:RANG 1,2", -108, 32),
        ("VOLT:RANG nan", -104, 32),
        ("VOLT:RANG 11", -222, 16),
    ],
)
def test_an_error_is_queued_and_sets_its_event_bit(meter, message, code, event):
    meter.write(message)
    assert int(meter.query("*ESR?")) == event
    assert meter.query("SYST:ERR?").startswith(f"{code},")
    assert meter.query("SYST:ERR?") == '+0,"No error"'


def test_a_full_queue_keeps_the_oldest_errors_and_says_so(meter):
    for _ in range(5):
        meter.write("NOPE")
    assert [meter.query("SYST:ERR?")[:4] for _ in range(4)] == ["-113", "-113", "-350", '+0,"']


def test_completion_shows_only_once_the_operation_ends(meter):
    assert meter.query("*ESE 1;*SRE 32;INIT;*OPC;*STB?") == "+0"
    assert meter.query("*OPC?;*STB?;*ESR?;*ESR?") == "+1;+96;+1;+0"
    assert meter.query("INIT;*OPC;*CLS;*WAI;*ESR?") == "+0"


def test_a_block_states_its_length():
    assert block(b"x" * 24).startswith(b"#224x")
    assert block(b"ab", digits=6) == b"#6000002ab"
