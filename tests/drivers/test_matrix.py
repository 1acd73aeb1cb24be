import pytest

from fetrig.data.clock import VirtualClock
from fetrig.data.errors import InputError
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.instruments.matrix import SwitchMatrix
from fetrig.drivers.roles import Switch
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import Model
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.matrix import Profile, SimulatedMatrix
from tests.wire import link_to, plain_client, scripted_link

IV = frozenset({(1, 1), (2, 2), (3, 3), (4, 4)})
CGC = frozenset({(9, 13), (10, 14), (10, 15), (4, 24)})
NO_ERROR = (":SYST:ERR?", '+0,"No error"')
SWITCHES = [
    {},
    {"auto": True},
    {"auto": False},
    {"auto": True, "configuring_opens": False},
    {"reset_opens": False},
    {"cards": 2},
    {"cards": 2, "empty_slot_answers": False},
    {"card_type": "Matrix"},
    {"list_format": "brackets"},
    {"list_format": "terse"},
    {"shared_path_displaces": True},
    {"signed": True},
]


class Bench:
    def __init__(self, model="b2200a", switches=None, bus="gpib", left=""):
        circuit, self.moves = Circuit(Model(), {}, VirtualClock()), []
        profile = Profile(model, **switches or {})
        self.sim = SimulatedMatrix(circuit, "matrix", bus, profile, self.moves.append, IV)
        if left:
            plain_client(self.sim).query(f"{left};*OPC?")
            self.moves.clear()
        self.driver = SwitchMatrix(link_to(self.sim), model)
        self.driver.connect()


def switching(command):
    return [(command, None), ("*OPC?", "1"), NO_ERROR]


def routing(closed):
    return [
        ("*IDN?", "HEWLETT-PACKARD,E5250A,0,A.02.04"),
        (":ROUT:FUNC?", "NCON"),
        (":SYST:CTYP? 1;*OPC?", "HEWLETT-PACKARD,E5252A,0,1;1"),
        (":SYST:CTYP? 2;*OPC?", "HEWLETT-PACKARD,E5252A,0,1;+1"),
        (":SYST:CTYP? 3;*OPC?", "vacant;1"),
        (":SYST:CTYP? 4;*OPC?", "1"),
        (":SYST:ERR?", '2000,"Invalid card number"'),
        NO_ERROR,
        *switching(":ROUT:BIAS ALL,OFF;:ROUT:COUP ALL,OFF"),
        *switching(":ROUT:OPEN:CARD ALL"),
        (":ROUT:FUNC?", "NCON"),
        *switching(":ROUT:CONN:RULE ALL,FREE"),
        (":ROUT:CLOS:CARD? 1", "@"),
        (":ROUT:CLOS:CARD? 2", "(@)"),
        *switching(":ROUT:CLOS (@10112,21001,21002)"),
        (":ROUT:CLOS:CARD? 1", "@10112"),
        (":ROUT:CLOS:CARD? 2", closed),
    ]


def test_routing_opens_then_closes_then_confirms():
    with scripted_link(routing("(@21002,21001)")) as link:
        driver = SwitchMatrix(link, "e5250a")
        assert driver.connect()["cards"][2:] == ["vacant", ""]
        driver.set_routes(frozenset({(1, 12), (10, 13), (10, 14)}))
    assert isinstance(driver, Switch)


@pytest.mark.parametrize("closed", ["@21002", "@20101,21001,21002"])
def test_a_routing_that_came_out_wrong_is_opened_again(closed):
    with scripted_link(routing(closed) + switching(":ROUT:OPEN:CARD ALL")) as link:
        driver = SwitchMatrix(link, "e5250a")
        driver.connect()
        with pytest.raises(InstrumentError, match="should have closed 10112,21001,21002"):
            driver.set_routes(frozenset({(1, 12), (10, 13), (10, 14)}))


def test_another_instrument_is_refused():
    exchange = [("*IDN?", "AGILENT,B2200A,0,A.01.00")] * 2
    with scripted_link(exchange) as link, pytest.raises(InstrumentError, match="an E5250A"):
        SwitchMatrix(link, "e5250a").connect()


@pytest.mark.parametrize("model", ["b2200a", "e5250a"])
@pytest.mark.parametrize("switches", SWITCHES, ids=str)
def test_everything_opens_between_two_routings(model, switches):
    bench = Bench(model, switches)
    assert bench.moves == []
    for routes in (CGC, IV, frozenset()):
        bench.driver.set_routes(routes)
    assert bench.moves == [set(), CGC, set(), IV, set()]


@pytest.mark.parametrize("bus", ["gpib", "socket"])
@pytest.mark.parametrize(
    "left",
    [":BIAS ALL,ON", ":AGND ALL,ON", ":COUP ALL,ON", ":CONN:RULE ALL,SROU", ":CLOS (@99999)"],
)
def test_modes_left_on_add_no_relay_of_their_own(bus, left):
    bench = Bench(bus=bus, left=left)
    bench.driver.set_routes(CGC)
    assert bench.moves[-2:] == [set(), CGC]
    assert all(move <= IV for move in bench.moves[:-1])


@pytest.mark.parametrize(
    ("model", "routes", "words"),
    [
        ("b2200a", {(1, 5), (2, 5)}, "inputs 1 and 2 are both routed to output 5"),
        ("b2200a", {(15, 1)}, "inputs 1 to 14, not 15"),
        ("e5250a", {(11, 1)}, "inputs 1 to 10, not 11"),
        ("e5250a", {(1, 49)}, "not 49"),
        ("e5250a", {(1, 0)}, "not 0"),
        ("e5250a", {(5, 1), (9, 12)}, "inputs 5 and 9 share one path"),
    ],
)
def test_impossible_routes_are_refused_before_anything_is_sent(model, routes, words):
    with scripted_link([]) as link, pytest.raises(InputError, match=words):
        SwitchMatrix(link, model).set_routes(frozenset(routes))


def test_a_shared_path_is_shared_only_within_a_card():
    bench = Bench("e5250a")
    bench.driver.set_routes(frozenset({(5, 12), (9, 13)}))
    assert bench.sim.closed == {(5, 12), (9, 13)}


@pytest.mark.parametrize("model", ["b2200a", "e5250a"])
@pytest.mark.parametrize("answers", [True, False])
def test_an_output_on_a_missing_card_is_refused(model, answers):
    bench = Bench(model, {"cards": 1, "empty_slot_answers": answers})
    with pytest.raises(InputError, match="output 24 needs a card in slot 2"):
        bench.driver.set_routes(CGC)


def test_a_multiplexer_card_is_refused():
    with pytest.raises(InstrumentError, match="E5255A"):
        Bench("e5250a", {"card_type": "E5255A"})


@pytest.mark.parametrize("kind", ["refused", "dead"])
def test_nothing_closes_on_top_of_relays_that_failed_to_open(kind):
    bench = Bench("e5250a")
    bench.sim.faults.append(BusFault(kind, on="OPEN", seconds=1e-5))
    with pytest.raises(InstrumentError):
        bench.driver.set_routes(CGC)
    assert bench.moves == []


@pytest.mark.parametrize("bus", ["gpib", "socket"])
@pytest.mark.parametrize("kind", ["late", "garbled", "half", "lost", "cut"])
def test_reconnecting_gets_back_in_step(bus, kind):
    bench = Bench(bus=bus)
    bench.sim.faults.append(BusFault(kind, on="CLOS:CARD", seconds=4))
    with pytest.raises(LinkError):
        bench.driver.set_routes(CGC)
    bench.driver.connect()
    bench.driver.set_routes(CGC)
    assert bench.sim.closed == CGC
