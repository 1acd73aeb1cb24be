import pytest
import pyvisa

from fetrig.data.clock import RealClock, VirtualClock
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import Model
from fetrig.sims.instruments.matrix import Profile, SimulatedMatrix
from fetrig.sims.server import Server
from tests.wire import plain_client


def matrix(bus="gpib", clock=None, **switches):
    circuit, moves = Circuit(Model(), {}, clock or VirtualClock(), noisy=False), []
    return SimulatedMatrix(circuit, "matrix", bus, Profile(**switches), moves.append), moves


def error_number(client):
    return int(client.query(":SYST:ERR?").split(",")[0])


def converse(client):
    assert client.query("*IDN?") == "AGILENT,B2200A,0,A.01.00"
    for message in ("*RST", ":ROUT:FUNC NCON", ":ROUT:CONN:RULE 1,FREE"):
        client.write(message)
    client.write(":ROUT:CLOS (@10101,10202)")
    assert client.query(":ROUT:OPEN? (@10101,10102,10201,10202)") == "0,1,1,0"
    client.write(":CLOS (@10103)")
    assert client.query(":CLOS:CARD? 1") == "@10101,10103,10202"
    client.write(":OPEN:CARD ALL")
    client.write(":CONN:RULE 1,SROU")
    assert client.query(":CONN:RULE? 1") == "SROU"
    client.write(":CLOS (@10101)")
    client.write(":CLOS (@10102)")
    assert client.query(":CLOS? (@10101,10102)") == "0,1"
    client.write(":CLOS (@11501)")
    assert client.query("*ESR?") == "136"
    assert error_number(client) > 0
    assert client.query(":SYST:ERR?") == '0,"No error"'


def test_the_conformance_exchanges():
    sim, moves = matrix(cards=1)
    converse(plain_client(sim))
    first = {(1, 1), (2, 2)}
    assert moves == [first, first | {(1, 3)}, set(), {(1, 1)}, set(), {(1, 2)}]


def test_the_same_exchanges_over_a_socket():
    sim, moves = matrix("socket", RealClock(speed=100), cards=1)
    with Server([sim], speed=100).in_background() as server:
        ends = {"read_termination": "\n", "write_termination": "\n"}
        with pyvisa.ResourceManager("@py").open_resource(
            server.resources["matrix"], timeout=60_000, **ends
        ) as client:
            converse(client)
    assert moves[-1] == {(1, 2)}


def test_both_configurations_name_the_same_relays():
    sim, _ = matrix(configuring_opens=False)
    client = plain_client(sim)
    assert client.query(":CLOS (@00113,01447:01448);:FUNC NCON;:CLOS:CARD? 4") == "@41411,41412"
    assert sim.closed == {(1, 13), (14, 47), (14, 48)}


def test_make_before_break_joins_both_routes_for_a_moment():
    sim, moves = matrix()
    client = plain_client(sim)
    client.query(":CONN:RULE 0,SROU;SEQ 0,MBBR;:CLOS (@00101);:CLOS (@00201);*OPC?")
    assert moves == [{(1, 1)}, {(1, 1), (2, 1)}, {(2, 1)}]


def test_bias_mode_ties_every_unused_output():
    sim, _ = matrix(cards=1)
    plain_client(sim).query(":CLOS (@00101);:BIAS 0,ON;*OPC?")
    assert sim.closed == {(1, 1)} | {(10, output) for output in range(2, 13)}


@pytest.mark.parametrize(("displaces", "closed"), [(False, {(5, 1)}), (True, {(9, 2)})])
def test_an_e5250a_has_one_path_for_inputs_5_7_and_9(displaces, closed):
    sim, _ = matrix(model="e5250a", shared_path_displaces=displaces)
    client = plain_client(sim)
    client.write(":CLOS (@10501);:CLOS (@10902)")
    assert (error_number(client) == 0, sim.closed) == (displaces, closed)


@pytest.mark.parametrize(
    "message",
    [":CLOS (@00101,10101)", ":CLOS (@00149)", ":CLOS 00101", ":CLOS (@,)", ":OPEN:ALL", ":BIAS 0"],
)
def test_nonsense_moves_nothing(message):
    sim, moves = matrix()
    client = plain_client(sim)
    client.write(message)
    assert error_number(client) != 0
    assert moves == []
