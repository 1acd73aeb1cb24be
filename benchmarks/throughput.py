"""Points a second, and opening a million of them, beside PyVISA, PyMeasure and QCoDeS.

Every contender does the same work for a point: set the gate, read Id, read Ig.
"""

import itertools
import time
import tomllib
from pathlib import Path

import numpy as np
import pyvisa
from common import DEVICE, interleaved, seconds_of, served
from instant import BENCH, InstantAnalyzer
from pymeasure.experiment import Procedure, Results, Worker
from pymeasure.instruments.keithley import Keithley4200

import fetrig

BUS_POINTS = 100
ENGINE_POINTS = 20_000
MILLION = 1_000_000
_numbers = itertools.count()


def bus_rates(folder: Path, rounds: int = 35) -> dict[str, float]:
    """On the simulated 4200 over loopback, in real time at 0.1 PLC.

    The time to wake a process drifts within seconds, so the turns are short and many. A 4200
    takes one client, so a second one serves the peers while fetrig stays connected.
    """
    ours, theirs = folder / "ours.toml", folder / "theirs.toml"
    with served(ours), served(theirs), fetrig.measure(_new(folder), DEVICE, bench=ours) as run:
        tables = tomllib.loads(theirs.read_text(encoding="utf-8"))
        resource = tables["instruments"]["analyzer"]["resource"]
        return interleaved(
            rounds,
            fetrig=lambda: _transfer(run, BUS_POINTS),
            bare=lambda: _bare_loop(resource),
            pymeasure=lambda: _pymeasure(folder, BUS_POINTS, _on_the_4200(resource)),
        )


def engine_rates(folder: Path, rounds: int = 5) -> dict[str, float]:
    """With an instrument that takes no time."""
    bench = _instant_bench(folder)
    return interleaved(
        rounds,
        fetrig=lambda: _fetrig(folder, bench, ENGINE_POINTS),
        qcodes=lambda: _qcodes(folder, ENGINE_POINTS),
        pymeasure=lambda: _pymeasure(folder, ENGINE_POINTS, _on_the_instant()),
    )


def load_seconds(folder: Path, rounds: int = 5) -> dict[str, float]:
    """From a file of a million points to a DataFrame."""
    run, table = folder / "million.fetrig", folder / "million.csv"
    with fetrig.measure(run, DEVICE, bench=_instant_bench(folder)) as live:
        (curve,) = live.transfer(vg=_gate(MILLION), vd=0.05)
    Results(_Sweep(), str(table))
    curve.data[_Sweep.DATA_COLUMNS].to_csv(table, mode="a", header=False, index=False)
    return interleaved(
        rounds,
        fetrig=lambda: seconds_of(lambda: _require_all(fetrig.load(run)[0])),
        pymeasure=lambda: seconds_of(lambda: _require_all(Results.load(str(table), _Sweep).data)),
    )


def _require_all(frame) -> None:
    if len(frame) != MILLION:
        raise RuntimeError(f"{len(frame)} points came back")


def _instant_bench(folder: Path) -> Path:
    bench = folder / "instant.toml"
    bench.write_text(BENCH, encoding="utf-8")
    return bench


def _gate(points: int) -> list[float]:
    return np.linspace(0.0, 1.2, points).round(7).tolist()


def _new(folder: Path, suffix: str = ".fetrig") -> Path:
    return folder / f"{next(_numbers)}{suffix}"


def _fetrig(folder: Path, bench: Path, points: int) -> float:
    with fetrig.measure(_new(folder), DEVICE, bench=bench) as run:
        return _transfer(run, points)


def _transfer(run: fetrig.Run, points: int) -> float:
    (curve,) = run.transfer(vg=_gate(points), vd=0.05, integration=0.1)
    return _rate(curve.data["t"].to_list())


def _rate(times: list[float]) -> float:
    """From the first point to the last, so that nobody's connecting and ramping counts."""
    return (len(times) - 1) / (times[-1] - times[0])


def _bare_loop(resource: str) -> float:
    manager = pyvisa.ResourceManager("@py")
    with manager.open_resource(resource, read_termination="\0", write_termination="\0") as kxci:
        for command in ("US", "IT1", "DV3,0,0,0.01", "DV4,0,0,0.01", "DV2,0,0.05,0.01"):
            kxci.query(command)
        times = []
        for vg in _gate(BUS_POINTS):
            kxci.query(f"DV1,0,{vg:.6g},1e-6")
            float(kxci.query("TI2")[3:])
            float(kxci.query("TI1")[3:])
            times.append(time.perf_counter())
        for smu in "2143":
            kxci.query(f"DV{smu}")
    return _rate(times)


class _Sweep(Procedure):
    DATA_COLUMNS = ["t", "vg", "id", "ig"]  # noqa: RUF012 (PyMeasure asks for a list)

    def execute(self) -> None:
        self.times = []
        for vg, ids, ig in self.readings(self.gate):
            self.times.append(time.perf_counter())
            self.emit("results", {"t": self.times[-1], "vg": vg, "id": ids, "ig": ig})
            if self.should_stop():
                break


def _pymeasure(folder: Path, points: int, readings) -> float:
    procedure = _Sweep()
    procedure.gate, procedure.readings = _gate(points), readings
    worker = Worker(Results(procedure, str(_new(folder, ".csv"))))
    worker.start()
    worker.join(timeout=600)
    while worker.is_alive():
        time.sleep(0.01)
    return _rate(procedure.times)


def _on_the_4200(resource: str):
    def readings(gate: list[float]):
        analyzer = Keithley4200(resource, visa_library="@py")
        analyzer.ask("IT1")
        for smu, volts in ((analyzer.smu3, 0), (analyzer.smu4, 0), (analyzer.smu2, 0.05)):
            smu.voltage_setpoint = (0, volts, 0.01)
        for vg in gate:
            analyzer.smu1.voltage_setpoint = (0, vg, 1e-6)
            yield vg, analyzer.smu2.current, analyzer.smu1.current
        for smu in (analyzer.smu2, analyzer.smu1, analyzer.smu4, analyzer.smu3):
            smu.disable()
        analyzer.adapter.close()

    return readings


def _on_the_instant():
    def readings(gate: list[float]):
        analyzer = InstantAnalyzer()
        for vg in gate:
            analyzer.force("SMU1", vg, 1e-6)
            yield vg, analyzer.measure_current("SMU2").value, analyzer.measure_current("SMU1").value

    return readings


def _qcodes(folder: Path, points: int) -> float:
    from qcodes.dataset import (
        Measurement,
        initialise_or_create_database_at,
        load_or_create_experiment,
    )
    from qcodes.parameters import Parameter

    analyzer = InstantAnalyzer()
    vg = Parameter("vg", unit="V", set_cmd=lambda volts: analyzer.force("SMU1", volts, 1e-6))
    ids = Parameter("ids", unit="A", get_cmd=lambda: analyzer.measure_current("SMU2").value)
    ig = Parameter("ig", unit="A", get_cmd=lambda: analyzer.measure_current("SMU1").value)
    initialise_or_create_database_at(_new(folder, ".db"))
    experiment = load_or_create_experiment("transfer", sample_name="D1")
    measurement = Measurement(exp=experiment)
    measurement.register_parameter(vg)
    for current in (ids, ig):
        measurement.register_parameter(current, setpoints=(vg,))
    times = []
    with measurement.run() as saver:
        for volts in _gate(points):
            vg(volts)
            saver.add_result((vg, volts), (ids, ids()), (ig, ig()))
            times.append(time.perf_counter())
        saver.flush_data_to_database()
        times[-1] = time.perf_counter()
    experiment.conn.close()
    return _rate(times)
