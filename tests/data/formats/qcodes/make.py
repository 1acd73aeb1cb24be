"""Writes the files beside it with QCoDeS, which the tests do not need: `python make.py`."""

import gzip
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment
from qcodes.instrument import Instrument
from qcodes.parameters import ManualParameter

HERE = Path(__file__).parent
UP = np.linspace(0, 1, 5)


def current(vg, vd):
    return 1e-12 + 1e-5 * vg * vd


def instrument(name, **parameters):
    made = Instrument(name)
    for parameter, (label, unit) in parameters.items():
        made.add_parameter(parameter, ManualParameter, label=label, unit=unit)
    return made.parameters.values()


def measure(experiment, name, axes, readings, rows, paramtype="numeric"):
    measurement = Measurement(experiment, name=name)
    for axis in axes:
        measurement.register_parameter(axis, paramtype=paramtype)
    for reading in readings:
        measurement.register_parameter(reading, setpoints=axes, paramtype=paramtype)
    with measurement.run() as saver:
        for row in rows:
            saver.add_result(*zip([*axes, *readings], row, strict=True))
    return saver.dataset


def pack(path, name):
    (HERE / name).write_bytes(gzip.compress(path.read_bytes(), mtime=0))


def main(scratch):
    initialise_or_create_database_at(scratch / "experiments.db")
    first = load_or_create_experiment("cooldown", sample_name="chip A")
    second = load_or_create_experiment("cooldown", sample_name="chip B")
    _, vg, ig = instrument("gate", volt=("Voltage", "V"), curr=("Current", "A"))
    _, vd, ids = instrument("drain", volt=("Voltage", "V"), curr=("Current", "A"))
    _, dac, dmm = instrument("rack", ch1=("Gate voltage", "mV"), ch2=("Drain current", "nA"))
    rows = [(d, g, current(g, d), 1e-13) for d in (0.1, 1) for g in UP]
    rows[2] = (0.1, 0.5, np.nan, 1e-13)
    family = measure(first, "family", [vd, vg], [ids, ig], rows)
    loop = np.concatenate([UP, UP[::-1]])
    rows = [(1e3 * loop, 1e9 * current(loop, 0.1))]
    measure(second, "buffered", [dac], [dmm], rows, "array")
    measure(second, "empty", [vg], [ids], [])
    with closing(sqlite3.connect(scratch / "experiments.db")) as database:
        database.execute("VACUUM INTO ?", [str(scratch / "copy.db")])
    pack(scratch / "copy.db", "experiments.db.gz")
    rows = [(d, g, current(g, d)) for d in (1, 0.1) for g in UP[::-1]][:-2]
    stopped = measure(first, "stopped", [vd, vg], [ids], rows)
    rows = [(d, g, current(g, d)) for d in (0.1, 1) for g in loop]
    loops = measure(first, "loops", [vd, vg], [ids], rows)
    for dataset in (family, stopped, loops):
        dataset.export("netcdf", path=scratch)
        pack(Path(dataset.export_info.export_paths["nc"]), f"{dataset.name}.nc.gz")
    family.export("csv", path=scratch)
    shutil.copy(family.export_info.export_paths["csv"], HERE / "family.csv")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        main(Path(folder))
