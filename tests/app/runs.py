"""Small sweeps and runs for the tests of figures, reports and annotations."""

import numpy as np

from fetrig.data.device import Device, cox_from_eot
from fetrig.data.runfile.rows import Heading
from fetrig.data.runfile.writer import RunWriter, Step
from fetrig.data.sweep import Sweep

HOSTILE = "=1+1<script>/../é $x^$"
DEVICE = Device("D1", "n", W=1e-5, L=1e-6, cox=cox_from_eot(2e-9))


def drain_current(vg, vth=0.45, vd=0.05, beta=2e-3):
    overdrive = 0.035 * np.logaddexp(0, (vg - vth) / 0.035)
    return beta * vd * overdrive / (1 + 0.3 * overdrive) + 1e-13


def sweep(kind, columns, *, number=1, device=DEVICE, flags=None, at=None, **more):
    columns = {name: np.asarray(values, float) for name, values in columns.items()}
    count = len(next(iter(columns.values())))
    flags = np.zeros(count, np.int64) if flags is None else np.asarray(flags)
    return Sweep(number, kind, device, at or {}, columns, flags, "a.csv", **more)


def transfer(number=1, *, device=DEVICE, vth=0.45, points=71, excluded=False, **at):
    vg = np.linspace(-0.1, 1.3, points)
    at = {"T": 300.0, "vd": 0.05, **at}
    columns = {"vg": vg, "id": drain_current(vg, vth, at["vd"])}
    return sweep("transfer", columns, number=number, device=device, at=at, excluded=excluded)


def start_run(path, sweeps):
    """A live run that holds these sweeps, and its writer."""
    writer = RunWriter.create(path, {})
    for each in sweeps:
        add_sweep(writer, each)
    return writer


def add_sweep(writer, each):
    heading = Heading(each.kind, tuple(each.columns), each.device, dict(each.at))
    points = np.column_stack([*each.columns.values(), each.flags]).astype("<f8").tobytes()
    number = writer.begin_sweep(heading, each.id, points)
    writer.end_sweep(number, heading)
    writer.finish_step(each.id, Step("sweep", {}, None), [number])


def write_run(path, sweeps):
    start_run(path, sweeps).close("finished", None)
    return path
