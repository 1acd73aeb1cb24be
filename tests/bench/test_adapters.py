"""Whole runs through a Prologix adapter or a gateway, judged by what the device saw."""

import contextlib
import subprocess

import numpy as np
import pytest
import tomlkit

from fetrig.app.simulation import Simulation, simulator_of
from fetrig.bench.bench_file import Port, load_bench
from fetrig.bench.session import BenchAccess, BenchListener, open_bench
from fetrig.data.clock import RealClock
from fetrig.data.device import Device
from fetrig.data.runfile import read_run
from fetrig.settings.limits import Limits
from fetrig.sims.bench import BenchSimulator, Layout
from tests.adapters import Gateway, Prologix, needs_pty
from tests.processes import FETRIG, wait_for
from tests.rehearsal import TRANSFER, assert_gentle, complete, logged, recipe

SPEED = 20
ADDRESSES = {"analyzer": 17, "cryostat": 12}
WIRING = {"gate": "analyzer.SMU1", "drain": "analyzer.SMU2", "source": "ground"}
SHORT = TRANSFER | {"vg": {"start": 0.6, "stop": 1.2, "points": 7}}
LONG = TRANSFER | {"vg": {"start": 0.9, "stop": 1.2, "points": 4000}, "vd": 1.0}


class Lab:
    """An analyzer and a thermometer on one GPIB cable, and the bench file that a user writes."""

    def __init__(self, folder, stack, kind, analyzer):
        models = {"analyzer": analyzer, "cryostat": "lakeshore-336"}
        layout = Layout(
            {name: (simulator_of(model), model, "gpib") for name, model in models.items()}, WIRING
        )
        simulator = BenchSimulator(
            layout, Simulation("inversion").chip(), Device(), RealClock(SPEED)
        )
        self.volts = []
        simulator.circuit.watch(lambda _, volts: self.volts.append([v or 0.0 for v in volts]))
        bus = {address: simulator.instruments[name] for name, address in ADDRESSES.items()}
        self.mock = stack.enter_context((Gateway if kind == "gateway" else Prologix)(bus))
        port = self.mock.plug_in() if kind == "usb" else self.mock.listen()
        instruments = {}
        for name, address in ADDRESSES.items():
            entry = instruments[name] = {
                "model": models[name],
                "resource": f"GPIB0::{address}::INSTR",
            }
            if kind == "gateway":
                entry["resource"] = self.mock.resource(port, address)
            elif kind == "usb":
                entry["prologix"] = f"PRLGX-ASRL::{port}::INTFC"
            else:
                entry["prologix"] = f"PRLGX-TCPIP0::127.0.0.1::{port}::INTFC"
        tables = {"visa_library": "@py", "instruments": instruments, "setups": {"iv": WIRING}}
        self.bench, self.path = folder / "bench.toml", folder / "run.fetrig"
        self.bench.write_text(tomlkit.dumps(tables | {"simulation": {"speed": SPEED}}))
        self._stack = stack

    def start(self, *words):
        command = [*FETRIG, *map(str, words), "--bench", str(self.bench)]
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, encoding="utf-8"
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def run(self, measure):
        file = self.path.with_name("recipe.toml")
        file.write_text(recipe(measure, on_fault={"link": "retry"}), encoding="utf-8")
        return self.start("run", file, "--out", self.path)

    def wait_for_bias(self):
        wait_for(lambda: self.volts[-1][0] > 0.9 and self.volts[-1][1] > 0.9)

    def assert_ends_gently(self):
        wait_for(lambda: not any(self.volts[-1]))
        assert_gentle(self.volts)


@pytest.fixture
def lab(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda kind, analyzer: Lab(tmp_path, stack, kind, analyzer)


def succeeds(process):
    errors = process.communicate()[1]
    assert process.returncode == 0, errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "analyzer"), [("ethernet", "keithley-4200"), ("gateway", "hp-4156b")]
)
def test_a_run_outlasts_a_dropped_connection(lab, kind, analyzer):
    lab = lab(kind, analyzer)
    process = lab.run(SHORT)
    wait_for(lambda: lab.volts[-1][0] > 0.25)
    lab.mock.hang_up()
    succeeds(process)
    lab.assert_ends_gently()
    run = read_run(lab.path)
    (sweep,) = complete(run, "transfer")
    assert logged(run, "fault")
    np.testing.assert_allclose(sweep.columns["vg"], np.linspace(0.6, 1.2, 7))
    assert np.all(np.diff(sweep.columns["id"]) > 0) and sweep.columns["id"][0] > 1e-6


@pytest.mark.parametrize(
    ("kind", "analyzer"),
    [
        ("ethernet", "hp-4156b"),
        pytest.param("usb", "hp-4155a", marks=needs_pty),
        ("gateway", "keithley-4200"),
    ],
)
def test_after_a_kill_the_guardian_reaches_the_instrument(lab, kind, analyzer):
    lab = lab(kind, analyzer)
    process = lab.run(LONG)
    lab.wait_for_bias()
    process.kill()
    lab.assert_ends_gently()
    wait_for(lambda: "the guardian ramped down" in "".join(logged(read_run(lab.path), "fault")))


@pytest.mark.slow
@needs_pty
def test_safe_ends_a_run_that_holds_the_adapter(lab):
    lab = lab("usb", "keithley-4200")
    process = lab.run(LONG)
    lab.wait_for_bias()
    succeeds(lab.start("safe"))
    assert not any(lab.volts[-1])
    process.communicate()
    lab.assert_ends_gently()
    assert read_run(lab.path).status == "aborted" and not logged(read_run(lab.path), "fault")


@pytest.mark.slow
def test_an_adapter_that_is_dropped_in_a_wait_is_reached_again_by_all_that_are_on_it(lab):
    lab = lab("ethernet", "keithley-4200")
    with open_bench(
        BenchAccess.of(load_bench(lab.bench)), "a run", BenchListener(print)
    ) as session:
        for name in ADDRESSES:
            session.instruments.connect(name)
        with session.idling():  # as for a controller on another bus, so nothing here notices
            lab.mock.hang_up()
        session.outputs.wire({"gate": Port("analyzer", "SMU1")}, Limits())
        session.outputs.set(vg=0.2)
        session.instruments.connect("cryostat")
        assert lab.volts[-1][0] == 0.2
    assert lab.mock.connections == 2
    lab.assert_ends_gently()
