"""Files that QCoDeS wrote (see qcodes/make.py), and one that PyMeasure writes here."""

import gzip
import io
import sys
from pathlib import Path

import pytest
from pymeasure.experiment import FloatParameter, Procedure, Results

from fetrig.data.errors import InputError
from fetrig.data.readers import read_file

MADE = Path(__file__).parent / "qcodes"


def made(name):
    if name.endswith(".nc"):
        pytest.importorskip("h5py")
    return gzip.decompress((MADE / f"{name}.gz").read_bytes())


def test_a_qcodes_database_gives_every_run_with_its_sample(read):
    dataset = read(made("experiments.db"))
    low, high, loop = dataset.sweeps
    assert (low.at, high.at, list(low.flags)) == ({"vd": 0.1}, {"vd": 1}, [0, 0, 16, 0, 0])
    assert (low.device.sample, loop.device.sample, len(loop)) == ("chip A", "chip B", 10)
    assert (loop.columns["vg"][4], loop.columns["id"][4]) == pytest.approx((1, 1e-6), rel=1e-5)
    assert any("run 3" in warning for warning in dataset.warnings)


@pytest.mark.parametrize("title", [b"", b"Cooldown\tchip A\n"])
def test_a_qcodes_csv_has_no_names_and_is_read_by_position(read, title):
    sweeps = read(
        title + (MADE / "family.csv").read_bytes(), columns={"vd": "1", "vg": "2", "id": "3"}
    ).sweeps
    assert [(s.at["vd"], len(s)) for s in sweeps] == [(0.1, 5), (1, 5)]


@pytest.mark.parametrize("label", ['# "Bias"', '"# ""Bias"""'])
def test_the_older_dat_takes_roles_and_units_from_names_and_labels(read, label):
    header = f'# vd_set\tdac_ch1_set\tdmm_v\n{label}\t"Gate voltage (mV)"\t"Id (nA)"\n# 2\t3\n'
    loops = ("".join(f"{vd}\t{vg}\t{vg * vd}\n" for vg in (0, 500, 1000)) for vd in (1, 2))
    low, high = read("\n" + header + "\n".join(loops)).sweeps
    assert (low.at, high.at) == ({"vd": 1}, {"vd": 2})
    assert (high.columns["vg"][2], high.columns["id"][2]) == pytest.approx((1, 2e-6))


def test_a_netcdf_grid_reads_as_the_database_that_it_came_from(read):
    exported, stored = read(made("family.nc")).sweeps, read(made("experiments.db")).sweeps[:2]
    for ours, theirs in zip(exported, stored, strict=True):
        assert (ours.kind, ours.at, ours.device.sample) == (theirs.kind, theirs.at, "chip A")
        assert list(ours.flags) == list(theirs.flags)
        for name in ("vg", "id", "ig"):
            assert ours.columns[name] == pytest.approx(
                theirs.columns[name], nan_ok=True, rel=1e-12, abs=0
            )


@pytest.mark.parametrize(
    ("name", "curves"),
    [
        ("stopped.nc", [(1, [1, 0.75, 0.5, 0.25, 0]), (0.1, [1, 0.75, 0.5])]),
        ("loops.nc", [(vd, [0, 0.25, 0.5, 0.75, 1, 1, 0.75, 0.5, 0.25, 0]) for vd in (0.1, 1)]),
    ],
)
def test_netcdf_that_is_no_grid_keeps_the_order_of_measuring(read, name, curves):
    sweeps = read(made(name)).sweeps
    assert [(s.at["vd"], list(s.columns["vg"])) for s in sweeps] == curves
    for sweep in sweeps:
        true = 1e-12 + 1e-5 * sweep.columns["vg"] * sweep.at["vd"]
        assert sweep.columns["id"] == pytest.approx(true, rel=1e-12, abs=0)


def test_netcdf_that_is_cut_short_is_called_damaged(read):
    with pytest.raises(InputError, match="the netCDF file is damaged"):
        read(made("family.nc")[:-600])


def test_other_hdf5_is_refused_with_what_to_give_instead(read):
    content, h5py = io.BytesIO(), pytest.importorskip("h5py")
    with h5py.File(content, "w") as file:
        file["numbers"] = [1.0, 2.0]
    with pytest.raises(InputError, match="save its columns as CSV"):
        read(content.getvalue())


def test_netcdf_without_its_library_says_how_to_get_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="run `pip install h5py`"):
        read(gzip.decompress((MADE / "family.nc.gz").read_bytes()))


class Transfer(Procedure):
    vd = FloatParameter("Drain voltage", units="mV", default=50)
    DATA_COLUMNS = ("Gate Voltage (V)", "Drain Current (A)")


def test_pymeasure_results_give_their_columns_and_parameters(tmp_path):
    path = tmp_path / "results.csv"
    results = Results(Transfer(), str(path))
    rows = [
        dict(zip(Transfer.DATA_COLUMNS, (vg, vg * 1e-6), strict=True)) for vg in (0.0, 1.0, 2.0)
    ]
    with path.open("a", encoding="utf-8") as file:
        file.writelines(results.format(row) + "\n" for row in rows)
    (sweep,) = read_file(path).sweeps
    assert (sweep.kind, sweep.at, sweep.columns["id"][2]) == ("transfer", {"vd": 0.05}, 2e-6)
