"""A served bench, as a careless client of one's own meets it."""

import contextlib
import random
import socket
import subprocess
import sys

import pytest

from fetrig.app.simulation import Simulation, build_simulator, simulated_bench
from fetrig.data.clock import RealClock
from fetrig.data.device import Device
from fetrig.sims.server import Server
from tests.processes import wait_for
from tests.rehearsal import SPLIT_CV, recipe

SPEED = 1e5
MODELS = {
    "analyzer": "4200",
    "bridge": "4294A",
    "preamp": "*IDN?",
    "spectrum": "35670A",
    "cryostat": "MODEL336",
    "matrix": "B2200A",
}


class Bench:
    def __init__(self, simulator, server):
        self._simulator, self._server = simulator, server

    @contextlib.contextmanager
    def client(self, name):
        port = int(self._server.resources[name].split("::")[2])
        with socket.create_connection(("127.0.0.1", port), timeout=10) as connection:
            yield connection

    def leave(self, name, data):
        with self.client(name) as connection:
            connection.sendall(data)

    def ask(self, name, *messages):
        end = self._simulator.instruments[name].message_end
        with self.client(name) as connection:
            connection.sendall(b"".join(message.encode() + end for message in messages))
            return connection.recv(4096).decode("latin-1")


@contextlib.contextmanager
def served(analyzer=None):
    bench, chip = simulated_bench(analyzer=analyzer), Simulation("inversion").chip()
    simulator = build_simulator(bench, chip, Device(), RealClock(SPEED), seed=0, bus="socket")
    with Server(simulator.instruments.values(), SPEED).in_background() as server:
        yield Bench(simulator, server)


@pytest.mark.parametrize("name", MODELS)
def test_garbage_long_lines_and_half_messages_leave_an_instrument_answering(name):
    noise = random.Random(0).randbytes(3000)
    with served() as bench:
        for data in (noise, b"(" * 200_000 + b"\n\0", b"*ESE " + b"1" * 200_000 + b"!\n\0", b"*ID"):
            bench.leave(name, data)
        assert MODELS[name] in bench.ask(name, "*IDN?")


@pytest.mark.parametrize(
    ("name", "endless", "model"),
    [
        ("spectrum", b"AVER ON;:AVER:TCON REP;:INIT\n", "35670A"),
        ("analyzer", b":PAGE:SCON:REP\n", "4156B"),
    ],
)
def test_a_measurement_that_outruns_the_computer_does_not_deafen_it(name, endless, model):
    with served("hp-4156b") as bench:
        bench.leave(name, endless)
        for _ in range(2):
            assert model in bench.ask(name, "*IDN?")


def test_a_client_that_left_while_waiting_does_not_block_the_next():
    with served() as bench:
        bench.leave("bridge", b"TRGS BUS;SING;*OPC?\nPOIN 7\n")
        assert bench.ask("bridge", "POIN?") == "7\n"


def test_an_analog_output_and_the_displayed_unit_can_be_asked():
    with served() as bench:
        assert float(bench.ask("cryostat", "MOUT 3,40;RANGE 3,1;AOUT? 3")) == 40
        density = "CALC1:FORM MLIN;:CALC1:UNIT:VOLT 'V2/HZ'"
        assert bench.ask("spectrum", density, "DISP:TRAC:Y:BOTT? UNIT") == '"V2/HZ"\n'


WATCHING_IMPORTS = """
import sys
from fetrig.app.cli.main import main
from fetrig.sims.server import Server

def serve(server, serve=Server.serve):
    sys.addaudithook(lambda event, what: event == "import" and print(what[0], flush=True))
    serve(server)

Server.serve = serve
main()
"""


def test_nothing_is_imported_while_serving(tmp_path, fetrig_cli):
    bench, file = tmp_path / "bench.toml", tmp_path / "recipe.toml"
    noise = {"kind": "noise", "vg": 0.6, "vd": 0.02, "averages": 2, "background": False}
    in_compliance = {"kind": "output", "vg": 1.2, "vd": [0.05, 1.2]}
    few = {"vg": [0.2, 0.6, 1.0]}
    measure = SPLIT_CV | few, noise, {"kind": "trace", "vg": 0.6, "vd": 0.02, "duration": 1}
    text = recipe(*measure, in_compliance, limits={"id": "500 uA"})
    file.write_text(text, encoding="utf-8")
    words = "sim", "inversion", "--speed", "1000", "--write-bench", bench
    with subprocess.Popen(
        [sys.executable, "-c", WATCHING_IMPORTS, *words], stdout=subprocess.PIPE, text=True
    ) as sim:
        try:
            wait_for(bench.exists)
            done = fetrig_cli("run", file, "--bench", bench, "--out", tmp_path / "run.fetrig")
        finally:
            sim.kill()
        assert sim.stdout.read().split() == []
    assert done.exit_code == 0 and "flagged" in done.stderr
