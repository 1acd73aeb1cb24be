"""Files that QCoDeS wrote (see qcodes/make.py), and one that PyMeasure writes here."""

import gzip
from pathlib import Path

import pytest
from pymeasure.experiment import FloatParameter, Procedure, Results

from fetrig.data.errors import InputError
from fetrig.data.readers import read_file

MADE = Path(__file__).parent / "qcodes"


def test_a_qcodes_database_gives_every_run_with_its_sample(read):
    dataset = read(gzip.decompress((MADE / "experiments.db.gz").read_bytes()))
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


@pytest.mark.parametrize("start", [b"\x89HDF\r\n\x1a\n", b"CDF\x02"])
def test_netcdf_is_refused_with_what_to_give_instead(read, start):
    with pytest.raises(InputError, match=r"netCDF and HDF5 are not read; give the .* \(\.db\)"):
        read(start + bytes(range(256)))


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
