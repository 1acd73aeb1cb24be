import itertools

import numpy as np
import pytest

from fetrig.data.clock import RealClock
from fetrig.data.errors import InputError
from fetrig.drivers.bus.adapter import visa_opener
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError
from fetrig.drivers.instruments.sr570 import SR570
from fetrig.drivers.noise_roles import CurrentAmplifier
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.hp35670a import Simulated35670A
from fetrig.sims.instruments.sr570 import Profile
from fetrig.sims.server import Server
from tests.noise_chain import noise_chain
from tests.wire import link_to, scripted_link


def gain(sensitivity, mode="low_noise"):
    return next(g for g in SR570.gains if (g.sensitivity, g.mode) == (sensitivity, mode))


def connected(chain, **options):
    amplifier = SR570(link_to(chain.amplifier), "sr570", **options)
    amplifier.connect()
    return amplifier


def guard(amplifier, level):
    amplifier.connect()
    amplifier.take_control()
    assert amplifier.present_level("input") is None
    for volts in np.linspace(level, 0, round(level / 0.1) + 1)[1:]:
        amplifier.force("input", volts, 1e-3)
    amplifier.release("input")


def test_it_sends_every_setting_and_the_level_before_the_switch():
    sent = ["*IDN?", "ROLD", "IOON 0", "SUCM 0", "FLTT 5", "INVT 0", "BLNK 0", "GNMD 0", "SENS 21"]
    sent += ["ROLD", "BSLV 1001", "BSON 1", "BSLV -50", "GNMD 1", "SENS 17", "ROLD"]
    sent += ["BSLV 0", "BSON 0", "BSLV 0"]
    with scripted_link([(command, command) for command in sent], "serial") as link:
        amplifier = SR570(link, "sr570")
        assert isinstance(amplifier, CurrentAmplifier)
        assert amplifier.connect()["echo"]
        assert amplifier.set_gain(gain(1e-5))["bandwidth"] == 200e3
        amplifier.force("input", 1.001, 1e-3)
        amplifier.force("input", -0.05, 1e-3)
        assert amplifier.set_gain(gain(5e-7, "high_bandwidth"))["input_resistance"] == 1e4
        amplifier.force("input", 0.0, 1e-3)
        amplifier.release("input")


@pytest.mark.parametrize(("channel", "volts"), [("input", 7), ("input", np.nan), ("SMU1", 0)])
def test_an_impossible_output_is_refused_unsent(channel, volts):
    with scripted_link([]) as link, pytest.raises(InputError, match="SR570"):
        SR570(link, "sr570").force(channel, volts, 1e-3)


@pytest.mark.parametrize("bus", ["serial", "socket"])
@pytest.mark.parametrize("echo", [True, False])
def test_a_guardian_ramps_a_live_bias_down_without_a_glitch(bus, echo):
    chain = noise_chain(amplifier_bus=bus, amplifier_profile=Profile(echo=echo))
    chain.amplifier.receive(b"SENS 27;BSLV 1000;BSON 1\r\nBSLV 1")  # killed in mid-command
    levels = []
    chain.circuit.watch(lambda t, volts: levels.append(volts[1]))
    guard(SR570(link_to(chain.amplifier), "sr570", echo=None if bus == "socket" else False), 1.0)
    assert levels == pytest.approx(np.linspace(1, 0, 11))
    assert chain.amplifier.settings["BSON"] == 0 and not chain.amplifier.error_lamp
    assert chain.clock.now() < 2.5


@pytest.mark.parametrize("echo", [True, False])
def test_a_guardian_works_over_tcp(echo):
    clock = RealClock(speed=10)
    chain = noise_chain(amplifier_bus="socket", amplifier_profile=Profile(echo=echo), clock=clock)
    chain.tell_amplifier("BSLV 300;BSON 1")
    levels = []
    chain.circuit.watch(lambda t, volts: levels.append(volts[1]))
    with Server([chain.amplifier], speed=10).in_background() as server:
        amplifier = SR570(Link("amp", server.resources["amplifier"], clock, visa_opener("@py")))
        guard(amplifier, 0.3)
        amplifier.close()
    assert levels == pytest.approx([0.3, 0.2, 0.1, 0])


def test_a_level_left_in_the_unit_never_reaches_the_device():
    chain = noise_chain()
    chain.tell_amplifier("BSLV 3000")
    levels = []
    chain.circuit.watch(lambda t, volts: levels.append(volts[1]))
    connected(chain).force("input", 0.02, 1e-3)
    assert levels == [0, 0.02]


def test_it_undoes_the_front_panel_and_paces_its_commands():
    chain = noise_chain()
    chain.tell_amplifier("SUCM 1;SUCV 50;IOLV 18;IOON 1;FLTT 1;INVT 1;BLNK 1")
    lines = []
    amplifier = SR570(link_to(chain.amplifier, transcript=lines.append))
    amplifier.connect()
    amplifier.set_gain(gain(2e-6))
    amplifier.force("input", 0.0202, 1e-3)
    assert chain.amplifier.signal().dc == pytest.approx(-0.02 / 10100 / 2e-6)
    times = [float(line.split()[0]) for line in lines if " > " in line]
    assert min(b - a for a, b in itertools.pairwise(times)) > 0.098


@pytest.mark.parametrize("kind", ["garbled", "lost", "cut", "dead"])
def test_an_echo_once_heard_shows_a_failed_cable(kind):
    chain = noise_chain()
    amplifier = connected(chain)
    chain.amplifier.faults.append(BusFault(kind, on="BSLV"))
    with pytest.raises(LinkError):
        amplifier.force("input", 0.02, 1e-3)
    if kind == "dead":
        with pytest.raises(LinkError):
            amplifier.connect()
    chain.clock.sleep(30)
    amplifier.connect()
    amplifier.force("input", 0.02, 1e-3)
    assert chain.circuit.driven("amplifier.input").volts == 0.02


def test_an_echo_can_be_insisted_on():
    with pytest.raises(LinkError, match="no reply"):
        connected(noise_chain(amplifier_profile=Profile(echo=False)), echo=True)


def test_another_instrument_is_named():
    analyzer = noise_chain(Simulated35670A, bus="socket").analyzer
    with pytest.raises(InstrumentError, match=r"35670A.*SR570 never answers"):
        SR570(link_to(analyzer)).connect()
