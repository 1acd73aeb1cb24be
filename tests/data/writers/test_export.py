import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

from fetrig.data.dataset import Dataset
from fetrig.data.device import Device, cox_from_eot
from fetrig.data.errors import InputError
from fetrig.data.formats import writable
from fetrig.data.readers import read_file, read_paths
from fetrig.data.sweep import Flag, Sweep
from fetrig.data.writers.export import export
from fetrig.data.writers.json import sweep_json

DEVICE = Device("D1", "p", 1e-5 / 3, 6e-8, cox_from_eot(1.2e-9), 9.4e-9, 50, "junctionless")
READ_BACK = ["csv", "xlsx", "mdm"]
NAMES = ["=1+1<script>/../é", "CON", 'a,=1\r\n# W: 1 m\t"', " x;", "\\" * 300, "..", "😀\u2028"]


def sweep(number, kind, at, columns, flags=None, **marks):
    columns = {name: np.array(values, dtype=float) for name, values in columns.items()}
    size = len(next(iter(columns.values())))
    return Sweep(number, kind, DEVICE, at, columns, np.array(flags or [0] * size), **marks)


def night():
    double = {"vg": [0, -1, -1, 0], "id": [0.1 + 0.2, np.nan, 1 / 3e9, 0], "t": [0, 1, 2, 3.5]}
    short = {name: values[:1] for name, values in double.items()}
    cold = {"vd": -0.05, "vb": 0.0, "T": 77.01}
    noise = {"vg": -1.0, "vd": -0.02, "id": -1e-6, "T": 77.0}
    sweeps = (
        sweep(1, "transfer", cold, short, complete=False, excluded=True),
        sweep(2, "transfer", cold, double, [0, Flag.OVERFLOW, 0, Flag.COMPLIANCE | Flag.MAINS]),
        sweep(3, "transfer", cold | {"T": 77.03}, double, warnings=("drifted, -1 K\n=x", "b")),
        sweep(4, "screen", cold, double, settings={"delay": 0.1, "range": ["auto", None]}),
        sweep(5, "cv", {"f": 1e5}, {"vg": [0, 1], "cgb": [1e-12, 2e-12], "g": [0, 0]}),
        sweep(6, "noise", noise, {"f": [1, 2, 4], "sid": [3e-20, 2e-20, 1e-20]}),
        sweep(7, "trace", noise | {"T": 4.2}, {"t": [0, 1], "id": [1, 2], "T": [4.1, 4.3]}),
        sweep(8, "trace", noise | {"T": 4.2, "vg": 0.5}, {"t": [0, 1], "id": [1, 2], "T": [4, 5]}),
        sweep(9, "other", {}, {"vb": [0, 1], "ID": [5, 6], "Vbgs": [1, 1]}),
    )
    return Dataset("night_300K.fetrig", "run", sweeps, windows={(2, "vth_y"): (-1.0, -0.5)})


def essence(sweep):
    facts = {k: v for k, v in sweep_json(sweep).items() if k not in ("id", "source", "origins")}
    facts["columns"] = {name: values.tolist() for name, values in sweep.columns.items()}
    return json.dumps([facts, sweep.flags.tolist()], sort_keys=True)


def read_back(folder):
    reading = read_paths([folder])
    assert not (reading.failures or reading.strays or reading.passed_over)
    return [sweep for dataset in reading.datasets for sweep in dataset.sweeps]


@pytest.mark.parametrize("layout", READ_BACK)
def test_an_export_reads_back_to_the_same_sweeps(tmp_path, layout):
    files = export([night()], tmp_path, layout)
    assert sorted(map(essence, read_back(tmp_path))) == sorted(map(essence, night().sweeps))
    assert [w for file in files for w in read_file(file).windows.values()] == [(-1, -0.5)]


@pytest.mark.parametrize("layout", READ_BACK)
@settings(max_examples=15)
@given(
    values=st.lists(st.floats(-1e19, 1e19), min_size=3, max_size=3),
    size=st.floats(1e-9, 1e-3),
    text=st.text(min_size=1, max_size=12),
)
def test_any_numbers_and_text_survive_an_export(tmp_path_factory, layout, values, size, text):
    columns = {"vd": [0, 1, 2], "id": [value + 0.0 for value in values]}
    original = sweep(1, "output", {"vg": values[0] + 0.0}, columns, warnings=(text,))
    original = replace(original, device=Device(text, W=size, cox=size))
    folder = tmp_path_factory.mktemp("export")
    export([Dataset("a", "run", (original,))], folder, layout)
    assert list(map(essence, read_back(folder))) == [essence(original)]


def test_a_plain_csv_reader_gets_stacked_columns(tmp_path):
    lines = export([night()], tmp_path)[0].read_text(encoding="utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    assert list(rows[0])[:5] == ["vg [V]", "vd [V]", "vb [V]", "id [A]", "t [s]"]
    assert (len(rows), float(rows[1]["id [A]"])) == (9, 0.1 + 0.2)
    assert {"# L: 60 nm", "# EOT: 1.2 nm", "# T: 77.01 K"} <= set(lines)


def test_a_name_in_origins_comments_cannot_start_a_formula(tmp_path):
    named = replace(night().sweeps[0], device=Device("=1+1"))
    (file,) = export([Dataset("a", "run", (named,))], tmp_path, "origin")
    comments = file.read_text(encoding="utf-8-sig").splitlines()[2]
    assert "=1+1" in comments
    assert ", =" not in comments


def test_origin_gets_names_units_and_comments_above_curves_side_by_side(tmp_path):
    text = export([night()], tmp_path, "origin")[0].read_text(encoding="utf-8-sig")
    names, units, comments, _, second, *_ = (line.split("\t") for line in text.splitlines())
    assert (names[4:6], units[4:6], second[:6]) == (
        ["vg", "id"],
        ["V", "A"],
        ["", "", "", "", "-1.0", "--"],
    )
    assert comments[4].startswith("sweep 2, D1, vd = -0.05 V")


@pytest.mark.parametrize("layout", writable())
def test_a_device_name_stays_text_and_its_file_stays_in_the_folder(tmp_path, layout):
    curve = sweep(1, "transfer", {"vd": 1.0}, {"vg": [0, 1], "id": [1, 2], "=SUM(1)": [1, 2]})
    sweeps = [replace(curve, id=i, device=Device(name)) for i, name in enumerate(NAMES, 1)]
    files = export([Dataset("CON.csv", "run", tuple(sweeps))], tmp_path / "out", layout)
    assert set(files) == {path for path in tmp_path.rglob("*") if path.is_file()}
    for file in files:
        assert file.parent == tmp_path / "out"
        assert file.stem.replace("_", "").replace("-", "").isalnum() and file.stem != "CON"
        if layout == "xlsx":
            rows = CalamineWorkbook.from_path(file).get_sheet_by_index(0).to_python()
            assert rows[0][0] == f"# name: {NAMES[0]}"
        elif layout != "mdm":
            lines = file.read_text(encoding="utf-8").splitlines()
            rows = csv.reader(lines, delimiter="," if layout == "csv" else "\t")
            assert not any(cell.lstrip().startswith("=") for row in rows for cell in row)
    if layout in READ_BACK:
        assert {sweep.device.name for sweep in read_back(tmp_path)} == set(NAMES)


@pytest.mark.parametrize("layout", ["csv", "xlsx"])
def test_another_file_is_replaced_only_when_asked(tmp_path, layout):
    first, *others = export([night()], tmp_path, layout)
    assert export([night()], tmp_path, layout) == [first, *others]
    first.write_bytes(b"mine")
    with pytest.raises(InputError, match="--force"):
        export([night()], tmp_path, layout)
    assert first.read_bytes() == b"mine"
    export([night()], tmp_path, layout, overwrite=True)
    assert read_file(first).sweeps


def test_the_file_that_was_read_is_never_replaced(tmp_path):
    source = tmp_path / "night.xlsx"
    source.write_bytes(b"original")
    with pytest.raises(InputError, match="a file that was read"):
        export([replace(night(), source=str(source))], tmp_path, "xlsx", overwrite=True)
    assert source.read_bytes() == b"original"
