"""Links through pyvisa-py and pyserial, to mocks of adapters, gateways and cables."""

import contextlib
import gc
import socket
import subprocess
import sys
import time

import pytest
import serial

from fetrig.bench.bench_file import parse_bench
from fetrig.bench.safety.claim import BenchBusy, claim
from fetrig.data.clock import RealClock
from fetrig.data.errors import InputError
from fetrig.drivers.bus import prologix
from fetrig.drivers.bus.adapter import Framing, visa_opener
from fetrig.drivers.bus.addresses import on_prologix, prologix_port
from fetrig.drivers.bus.link import Link, LinkError, NoReply
from fetrig.drivers.hints import hints_for
from fetrig.settings.document import Document
from fetrig.sims.instruments.base import BusFault
from tests.adapters import Cable, Gateway, HiSlip, Prologix, needs_pty
from tests.meter import Meter

USB = pytest.param("usb", marks=needs_pty)
ADAPTERS = ["ethernet", "impatient", USB]
on_any_adapter = pytest.mark.parametrize("kind", ADAPTERS)
on_any_bus = pytest.mark.parametrize("kind", [*ADAPTERS, "gateway"])
BLOCK = bytes(range(256)) * 40


class Lab:
    """Two meters at GPIB addresses 3 and 4."""

    def __init__(self, stack, kind):
        self._stack = stack
        first = Meter("gpib", RealClock())
        self.meters = {3: first, 4: Meter("gpib", circuit=first.circuit)}
        if kind == "gateway":
            self.mock = stack.enter_context(Gateway(self.meters))
            port = self.mock.listen()
            self.resource = lambda address: self.mock.resource(port, address)
        else:
            self.mock = stack.enter_context(Prologix(self.meters, impatient=kind == "impatient"))
            port = self.mock.plug_in() if kind == "usb" else f"127.0.0.1:{self.mock.listen()}"
            self.resource = lambda n: on_prologix(f"GPIB0::{n}::INSTR", prologix_port(port))

    def link(self, address, framing=None):
        return opened(self._stack, self.resource(address), framing)


def opened(stack, resource, framing=None):
    link = Link("meter", resource, RealClock(), visa_opener("@py"))
    stack.callback(link.close)
    link.open(framing or Framing())
    return link


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@on_any_bus
def test_instruments_on_one_bus_each_get_their_own_replies(stack, kind):
    lab = Lab(stack, kind)
    first, second = lab.link(3), lab.link(4, Framing("\r\n", None))
    first.write("READ 1")
    assert (first.serial_poll(), second.serial_poll()) == (16, 0)
    assert second.query("READ 2") == "2.234E-09\n"
    assert first.read_bytes(10, after="READ 1") == b"1.234E-09\n"
    second.write("READ 3")
    second.clear()
    assert second.serial_poll() == 0
    first.close()
    assert second.query("READ 4") == "4.234E-09\n"


@on_any_bus
def test_long_replies_and_blocks_of_any_bytes_arrive_whole(stack, kind):
    link = Lab(stack, kind).link(3)
    assert link.query("FILL 20480", takes=30) == "x" * 20479
    link.write("BLOCK")
    parts = [link.read_bytes(count, after="BLOCK") for count in (2, 9, len(BLOCK) - 11)]
    assert b"".join(parts) == BLOCK
    assert link.query("READ 1") == "1.234E-09"


@on_any_bus
@pytest.mark.parametrize("fault", ["late", "half", "lost"])
def test_a_spoiled_reply_answers_nobody_and_spares_the_neighbour(stack, kind, fault):
    lab = Lab(stack, kind)
    link, neighbour = lab.link(3), lab.link(4)
    lab.meters[3].faults.append(BusFault(fault, seconds=1e4))
    with pytest.raises(NoReply):
        link.query("READ 1", timeout=0.05)
    with lab.mock.lock:
        lab.meters[3].circuit.scheduler.clock._start -= 1e4
    assert neighbour.query("READ 2") == "2.234E-09"
    link.open(Framing())
    link.drain()
    assert link.query("READ 3") == "3.234E-09"


@on_any_bus
def test_an_address_with_no_instrument_is_a_link_fault(stack, kind):
    lab = Lab(stack, kind)
    with pytest.raises(LinkError, match="meter"):
        lab.link(9).query("READ 1", timeout=0.05)
    assert lab.link(3).query("READ 1") == "1.234E-09"


@on_any_adapter
def test_a_reply_may_take_longer_than_the_adapter_waits(stack, kind, monkeypatch):
    link = Lab(stack, kind).link(3)
    monkeypatch.setattr(prologix, "_LONGEST_READ", 0.05)
    assert link.query("SLOW 0.2") == "done"
    assert link.query("READ 1") == "1.234E-09"


@on_any_adapter
def test_a_command_reaches_the_bus_unchanged_and_the_eeprom_is_spared(stack, kind):
    lab = Lab(stack, kind)
    link = lab.link(3, Framing("\r\n"))
    link.write("++addr 4;DV 1,+1E+0\x1b")
    link.query("READ 1")
    assert lab.mock.sent == [(3, b"++addr 4;DV 1,+1E+0\x1b\r\n"), (3, b"READ 1\r\n")]
    assert lab.mock.eeprom_writes == 0


def test_a_secondary_address_is_sent_as_the_adapter_counts_it(stack):
    lab = Lab(stack, "ethernet")
    lab.meters[3, 98] = lab.meters.pop(3)
    assert lab.link("3::2").query("READ 1") == "1.234E-09"


def test_when_an_adapter_hangs_up_all_its_instruments_need_one_new_connection(stack):
    lab = Lab(stack, "ethernet")
    links = lab.link(3), lab.link(4)
    lab.mock.hang_up()
    with pytest.raises(LinkError):
        links[0].query("READ 1", timeout=0.05)
    assert not links[1].is_open
    for link in links:
        link.open(Framing())
    assert [link.query("READ 2") for link in links] == ["2.234E-09"] * 2
    assert lab.mock.connections == 2


@needs_pty
def test_a_read_that_a_killed_program_left_waiting_answers_nothing(stack):
    lab = Lab(stack, "usb")
    with serial.Serial(lab.resource(3).split("ASRL")[1].removesuffix("::INSTR")) as port:
        port.write(b"++mode 1\n++eoi 1\n++addr 3\n++read_tmo_ms 3000\nSLOW 0.2\n")
    assert lab.link(4).query("READ 1") == "1.234E-09"


def test_a_port_without_an_adapter_is_named_with_a_hint(stack, monkeypatch):
    monkeypatch.setattr(prologix, "_LONGEST_READ", 0.0)
    silent = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    resource = on_prologix("GPIB::3", prologix_port(f"127.0.0.1:{silent.getsockname()[1]}"))
    with pytest.raises(LinkError, match=r"cannot open .* no Prologix adapter answers") as failure:
        opened(stack, resource)
    assert "Prologix adapter's host" in hints_for("sr785", resource, str(failure.value))[-1]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_gateway_that_hangs_up_or_knows_no_such_bus_is_a_link_fault(stack):
    lab = Lab(stack, "gateway")
    with pytest.raises(LinkError, match="cannot open"):
        opened(stack, lab.resource(3).replace("gpib0", "hpib"))
    gc.collect()  # pyvisa-py leaves that socket to the collector
    link = lab.link(3)
    lab.mock.hang_up()
    with pytest.raises(LinkError):
        link.query("READ 1", timeout=0.05)
    link.open(Framing())
    assert link.query("READ 2") == "2.234E-09"


def test_over_hislip_no_bytes_mean_that_nothing_waits_and_a_hang_up_is_a_link_fault(stack):
    server = stack.enter_context(HiSlip(Meter("gpib", RealClock())))
    link = opened(stack, f"TCPIP0::127.0.0.1::hislip0,{server.listen()}::INSTR")
    link.clear()
    assert link.query("READ 1") == "1.234E-09"
    link.drain()
    link.write("BLOCK")
    assert link.read_bytes(len(BLOCK), after="BLOCK") == BLOCK
    with pytest.raises(NoReply):
        link.read_bytes(1, after="BLOCK", takes=-2.9)
    link.open(Framing())
    server.hang_up()
    with pytest.raises(LinkError, match="no connection"):
        link.query("READ 2")


@needs_pty
def test_a_serial_port_is_not_reconfigured_while_bytes_are_in_flight(stack, monkeypatch):
    cable = stack.enter_context(Cable(Meter("serial", RealClock())))
    events = []
    for name, method in {
        n: getattr(serial.Serial, n) for n in ("_reconfigure_port", "write")
    }.items():

        def noting(*arguments, name=name, method=method, **options):
            events.append((name, time.perf_counter()))
            return method(*arguments, **options)

        monkeypatch.setattr(serial.Serial, name, noting)
    framing = Framing(serial={"baud_rate": 1200})
    link = opened(stack, f"ASRL{cable.plug_in()}::INSTR", framing)
    events.clear()
    link.write("NOTHING")
    link.drain()
    assert link.query("SLOW 0.01", takes=20) == "done"
    link.write("TWELVE BYTE")
    link.open(framing)
    assert [name for name, _ in events[:4]] == ["write"] * 3 + ["_reconfigure_port"]
    assert events[3][1] - events[2][1] > 12 * 10 / 1200


@needs_pty
def test_a_usb_cable_that_is_pulled_is_a_link_fault(stack):
    with Cable(Meter("serial", RealClock())) as cable:
        link = opened(stack, f"ASRL{cable.plug_in()}::INSTR")
    with pytest.raises(LinkError, match="no connection"):
        link.query("READ 1")
    with pytest.raises(LinkError, match="cannot open"):
        link.open(Framing())


GPIB_CARD = """
import sys, types

class Gpib:
    '''linux-gpib's device, with an instrument that ends its reply in LF and sends no EOI.'''

    def __init__(self, **_):
        self.options, self.close, self.timeout = {}, lambda: None, lambda step: None
        self.config, self.write, self.ibcnt = self.options.__setitem__, len, lambda: 5

    def read(self, count):
        self.ended = self.options.get(0xC) and self.options.get(0xF) == 10
        if not self.ended:
            raise gpib.GpibError
        return b"NAI+1.2345E-06\\r\\n"

    def ibsta(self):
        return 0x2000 if self.ended else 0x4000

    close = None

gpib = types.SimpleNamespace(GpibError=type("GpibError", (Exception,), {}), Gpib=Gpib)
sys.modules.update(gpib_ctypes=None, gpib=gpib, Gpib=gpib)

from fetrig.drivers.bus.adapter import Framing, visa_opener

adapter = visa_opener("@py")("GPIB0::17::INSTR", Framing())
adapter.write("TI 1", 1.0)
print(adapter.read(1.0).strip())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="stands in for linux-gpib")
def test_on_a_gpib_card_pyvisa_py_is_made_to_end_a_read_without_eoi():
    done = subprocess.run([sys.executable, "-c", GPIB_CARD], capture_output=True, text=True)
    assert done.stdout.strip() == "NAI+1.2345E-06", done.stderr


def bench_with(**keys):
    lines = "".join(f"{key} = '{value}'\n" for key, value in ({"model": "sr785"} | keys).items())
    return parse_bench(Document("bench.toml", f"[instruments.fft]\n{lines}"))


@pytest.mark.parametrize(
    ("written", "port"),
    [
        ("PRLGX-TCPIP0::lab-gpib::1234::INTFC", "TCPIP0::lab-gpib::1234::SOCKET"),
        ("PRLGX-TCPIP::lab-gpib::INTFC", "TCPIP0::lab-gpib::1234::SOCKET"),
        ("TCPIP::lab-gpib::1234::SOCKET", "TCPIP0::lab-gpib::1234::SOCKET"),
        ("lab-gpib:99", "TCPIP0::lab-gpib::99::SOCKET"),
        ("PRLGX-ASRL0::/dev/ttyUSB0::INTFC", "ASRL/dev/ttyUSB0::INSTR"),
        ("/dev/serial/by-path/pci-0:14.0-port0", "ASRL/dev/serial/by-path/pci-0:14.0-port0::INSTR"),
        ("PRLGX-ASRL::COM3::INTFC", "ASRL3::INSTR"),
        ("PRLGX-ASRL::3::INTFC", "ASRL3::INSTR"),
        ("ASRL3::INSTR", "ASRL3::INSTR"),
        ("COM3", "ASRL3::INSTR"),
    ],
)
def test_an_adapter_is_the_same_however_it_is_written(written, port):
    bench = bench_with(resource="gpib1::10", prologix=written)
    assert bench.exclusive_resources() == {f"GPIB0::10::INSTR via {port}", port}
    in_one = bench_with(resource=f"GPIB::10::INSTR via {written}")
    assert in_one.exclusive_resources() == bench.exclusive_resources()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"resource": "PRLGX-TCPIP::host::INTFC"}, "resource.*write prologix = "),
        ({"resource": "GPIB0::31::INSTR", "prologix": "COM3"}, "resource.*from 0 to 30"),
        ({"resource": "ASRL3::INSTR", "prologix": "COM3"}, "resource.*a GPIB address"),
        ({"resource": "GPIB0::3::INSTR", "prologix": "host:70000"}, "prologix.*neither a host"),
        ({"resource": "GPIB0::3::INSTR", "prologix": ""}, "prologix.*neither a host"),
        ({"resource": "GPIB0::x::INSTR via COM3"}, "resource.*a GPIB address"),
        ({"model": "prologix", "resource": "COM3"}, "model.*no table of its own"),
    ],
)
def test_a_mistake_about_an_adapter_is_named(keys, message):
    with pytest.raises(InputError, match=rf"bench\.toml.*{message}"):
        bench_with(**keys)


def test_an_adapter_serves_one_bench_at_a_time():
    with claim(bench_with(resource="GPIB0::3::INSTR", prologix="COM3"), "a run"):
        with claim(bench_with(resource="GPIB0::3::INSTR", prologix="COM4"), "another run"):
            pass
        neighbour = bench_with(resource="GPIB0::4::INSTR", prologix="ASRL3::INSTR")
        with pytest.raises(BenchBusy, match="in use by a run"), claim(neighbour, "another run"):
            pass
