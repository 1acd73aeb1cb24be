"""The preview of a table, and keeping a choice in a fetrig.toml. No window is needed."""

import numpy as np
import pytest

from fetrig.app.importing import ImportChoice, keep, tables_like, unclear_files
from fetrig.data.errors import InputError
from fetrig.data.readers import Hints, read_file, read_paths
from fetrig.data.readers.preview import ColumnChoice, as_columns, guess, preview

pytestmark = pytest.mark.windows

VG = np.linspace(0, 1.5, 31)
ID = 1e-6 * np.logaddexp(0, (VG - 0.5) / 0.04)
VD = np.full(31, 0.05)
OUTPUT = np.tile(VG, 2), np.repeat([1.0, 1.5], 31), np.outer([1, 3], 1e-4 * np.tanh(3 * VG)).ravel()
COLUMNS = {"vg": "A [V]", "id": "B [µA]"}


def table(path, header="A,B", columns=(VG, 1e6 * ID)):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("header", "columns", "roles"),
    [
        ("A,B,C", (VG, VD, ID), ["vg", "vd", "id"]),
        ("A,B,C", (-ID, -VG, -VD), ["id", "vg", "vd"]),
        ("c,b,a", (ID, VD, VG), ["id", "vd", "vg"]),
        ("", (VG, ID), ["vg", "id"]),
        ("", (np.arange(31), VG, 1e-4 * ID, ID), [None, "vg", None, "id"]),
        ("A,B,C", OUTPUT, ["vd", "vg", "id"]),
        ("Vg,reading", (VG, ID), ["vg", "id"]),
        ("x,y,y", (VG, 1e-4 * ID, ID), ["vg", None, "id"]),
    ],
)
def test_guessed_roles_read_the_table(tmp_path, header, columns, roles):
    path = table(tmp_path / "a.csv", header, columns)
    first = preview(path, Hints())
    assert first.is_unclear and first.needs_roles
    found = preview(path, Hints(columns=as_columns(first.table, guess(first.table, first.choices))))
    assert [
        (n in found.choices and found.choices[n].role) or None for n in range(len(roles))
    ] == roles
    read = np.concatenate([sweep.columns["id"] for sweep in found.dataset.sweeps])
    assert read == pytest.approx(columns[roles.index("id")], rel=1e-12, abs=0)


@pytest.mark.parametrize(("header", "sign"), [("Vg,-Id", -1), ("Vsg,Isd", -1), ("Vg,Id", 1)])
def test_choosing_a_unit_keeps_the_sign_that_a_heading_gives(tmp_path, header, sign):
    path = table(tmp_path / "a.csv", header)
    first = preview(path, Hints())
    assert first.lacks_a_unit
    columns = as_columns(first.table, {1: first.choices[1]._replace(unit="µA")})
    found = preview(path, Hints(columns=columns))
    assert not found.is_unclear
    assert found.dataset.sweeps[0].columns["id"] == pytest.approx(sign * ID, rel=1e-12, abs=0)


def test_only_tables_that_need_an_answer_are_unclear(tmp_path):
    table(tmp_path / "clear.csv", "Vg,Id", (VG, ID))
    table(tmp_path / "power.csv", "Vg,Id (A)")
    (tmp_path / "notes.txt").write_text("The probes were cleaned.\n")
    unclear = [
        table(tmp_path / f"{name}.csv", header)
        for name, header in {"a": "A,B", "b": "", "c": "Vg,Id", "d": "Vg,Id (a.u.)"}.items()
    ]
    assert sorted(unclear_files(read_paths([tmp_path]), lambda _: Hints())) == unclear


@pytest.mark.parametrize(
    ("before", "encoding"),
    [
        ('# Lot µ7\r\nEOT = "2 nm"  # by ellipsometry\r\n[define]\r\nr = "ion/ioff"', "utf-8-sig"),
        ('# Lot µ7\n[[files]]\nEOT = "2 nm"\ncolumns = { vd = "A" }\n', "cp1252"),
        ('# Lot µ7\nfiles = [{ EOT = "2 nm" }]\n', "utf-16"),
    ],
)
def test_keeping_leaves_what_the_file_had(tmp_path, before, encoding):
    path, sidecar = table(tmp_path / "a [1].csv"), tmp_path / "fetrig.toml"
    sidecar.write_bytes(before.encode(encoding))
    choice = ImportChoice(path, COLUMNS, {"sample": 'W"7\\', "L": "1 µm"})
    keep(choice, [])
    after = sidecar.read_bytes().decode()
    assert after.startswith(before.removesuffix("]\n"))
    (sweep,) = read_file(path).sweeps
    assert (sweep.kind, sweep.device.sample, sweep.device.L) == ("transfer", 'W"7\\', 1e-6)
    assert sweep.device.eot == pytest.approx(2e-9, abs=0) and "vd" not in sweep.columns
    keep(choice, [])
    assert sidecar.read_bytes().decode() == after


def test_a_broken_fetrig_toml_is_left_alone(tmp_path):
    sidecar = tmp_path / "fetrig.toml"
    sidecar.write_text("W = ")
    with pytest.raises(InputError, match=r"fetrig\.toml.*not kept"):
        keep(ImportChoice(table(tmp_path / "a.csv"), COLUMNS, {}), [])
    assert sidecar.read_text() == "W = "


@pytest.mark.parametrize(
    ("scope", "other"), [("columns", {}), ("all", {"T": 77.0}), ("file", None)]
)
def test_a_kept_choice_reaches_later_files_as_far_as_was_asked(tmp_path, scope, other):
    keep(ImportChoice(table(tmp_path / "a.csv"), COLUMNS, {"T": "77"}, scope), [])
    assert read_file(tmp_path / "a.csv").sweeps[0].at == {"T": 77.0}
    later = preview(table(tmp_path / "b.csv"), Hints()).dataset
    assert (later and later.sweeps[0].at) == other


def test_a_kept_choice_reaches_no_table_of_another_layout(tmp_path):
    path, twin = table(tmp_path / "a.csv", ""), table(tmp_path / "b.csv", "")
    others = [table(tmp_path / name, "Id,Vg", (ID, VG)) for name in ("c.csv", "cold/a.csv")]
    assert tables_like(path) == [twin]
    first = preview(path, Hints())
    columns = as_columns(first.table, {0: ColumnChoice("vg"), 1: ColumnChoice("id", "µA")})
    keep(ImportChoice(path, columns, {"T": "300"}, "all"), [twin])
    for file in (path, twin, *others):
        (sweep,) = read_file(file).sweeps
        assert sweep.columns["vg"] == pytest.approx(VG) and ("T" in sweep.at) == (
            file not in others
        )
