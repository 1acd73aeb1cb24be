"""Importing an unclear table, with the mouse and the keyboard."""

import numpy as np
import pytest

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtWidgets import QFileDialog

from fetrig.app.gui.importing.column_grid import ROLE_TITLES, UNIT_CHOICES
from fetrig.data.hints import ROLES
from fetrig.data.readers import read_paths
from fetrig.data.readers.tables.column_roles import ROLE_UNITS, to_si
from fetrig.data.readers.tables.file_table import FileColumn, FileTable
from tests.app.gui.dashboard_user import LEFT, extracted
from tests.app.runs import transfer

VG, ID = transfer().columns.values()


def table(path, header="A,B,C"):
    path.parent.mkdir(exist_ok=True)
    columns = np.column_stack([VG, 1e6 * ID, np.full(len(VG), 50)])
    np.savetxt(path, columns, delimiter=",", header=header, comments="")
    return path


def preview_of(user, path):
    user.window.open([path])
    user.wait()
    return user.window.importer.dialog


def pick(user, combo, text):
    """Step to an entry with the arrow keys, in the open list."""
    user.click(combo)
    steps = combo.findText(text) - combo.currentIndex()
    for key in [Qt.Key.Key_Down] * steps + [Qt.Key.Key_Up] * -steps + [Qt.Key.Key_Return]:
        user.qtbot.keyClick(combo.view(), key)
    user.wait()
    assert combo.currentText() == text


def tick(user, box):
    user.qtbot.mouseClick(box, LEFT, pos=QPoint(8, box.height() // 2))
    user.wait()


def curve(dialog):
    return dialog.figure.scenes[0].plot.series[0]


def test_a_table_headed_a_b_c_is_imported_and_the_command_line_reads_the_same(
    dashboard, tmp_path, fetrig_cli
):
    first, second = (table(tmp_path / "lab" / name) for name in ("one.csv", "two.csv"))
    user = dashboard()
    dialog = preview_of(user, first.parent)
    heads = dialog.grid.heads
    assert [head.choice.role for head in heads] == ["vg", "id", "vd"]
    assert "guessed" in dialog.remark.text() and "over 1 A" in dialog.remark.text()
    assert not user.window.failure.isVisible() and dialog.alike.text().startswith("1 more")
    pick(user, heads[1].unit, "µA")
    pick(user, heads[2].unit, "mV")
    assert curve(dialog).y == pytest.approx(np.abs(ID), rel=1e-9, abs=0)
    assert dialog.facts["vd"].placeholderText() == "known: 50 mV"

    user.qtbot.keyClicks(dialog.facts["L"], "3 V")
    user.qtbot.keyClick(dialog.facts["L"], Qt.Key.Key_Return)
    assert dialog.remark.text().startswith("“Length”") and not dialog.confirm.isEnabled()
    dialog.facts["L"].selectAll()
    tick(user, dialog.keep)
    for name, text in {"L": "1um", "W": "10um", "T": "77", "sample": "W7"}.items():
        user.qtbot.keyClicks(dialog.facts[name], text)
    user.qtbot.keyClick(dialog.facts["sample"], Qt.Key.Key_Return)
    user.wait()

    assert user.window.importer.dialog is None and not user.window.import_bar.isVisible()
    one, two = user.window.workspace.sweeps
    assert (one.device.sample, one.at["T"], two.device.L, two.at) == ("W7", 77, None, {"vd": 0.05})
    for path, name in ((first, "vth_cc"), (second, "gm_max")):
        (expected,) = extracted(fetrig_cli, path, name)
        (shown,) = (r for r in user.page.results if (r.name, r.sources) == (name, (str(path),)))
        assert shown.value == expected["value"] > 0


def test_roles_are_changed_and_nothing_is_written_unasked(dashboard, tmp_path):
    path = table(tmp_path / "lab" / "one.csv", header="")
    user = dashboard()
    dialog = preview_of(user, path)
    heads = dialog.grid.heads
    pick(user, heads[1].role, "not used")
    assert not dialog.figure.scenes and not dialog.confirm.isEnabled()
    pick(user, heads[1].role, "Drain current")
    pick(user, heads[0].role, "Drain voltage")
    assert heads[2].choice.role == "vg" and dialog.figure.title.text() == "Output"
    tick(user, heads[0].negated)
    user.click(dialog.confirm)
    user.wait()
    (sweep,) = user.window.workspace.sweeps
    assert sweep.kind == "output" and sweep.columns["vd"] == pytest.approx(-VG)
    assert list(path.parent.iterdir()) == [path]

    user.menu("Columns and units")
    again = user.window.importer.dialog
    assert again.grid.heads[0].choice == ("vd", "V", True)


def test_columns_that_their_headings_name_can_be_left_out(dashboard, tmp_path):
    columns = np.column_stack([VG, ID, np.full(len(VG), 0.05), ID / 3, ID / 4])
    np.savetxt(path := tmp_path / "a.csv", columns, delimiter=",", header="Vg,Id,Vd,Ig,Ib")
    user = dashboard(path)
    for place in (3, 4):  # each is kept by itself, and the second leaves the first in force
        user.menu("Columns and units")
        dialog = user.window.importer.dialog
        pick(user, dialog.grid.heads[place].role, "not used")
        tick(user, dialog.keep)
        user.click(dialog.confirm)
        user.wait()
    for sweep in (*user.window.workspace.sweeps, *read_paths([path]).datasets[0].sweeps):
        assert {"id", "ig", "ib"} & sweep.columns.keys() == {"id"}
    assert 'ig = "none"' in (tmp_path / "fetrig.toml").read_text(encoding="utf-8")

    user.menu("Columns and units")
    dialog = user.window.importer.dialog
    pick(user, dialog.grid.heads[3].role, "Gate current")
    user.click(dialog.confirm)
    user.wait()
    assert user.window.workspace.sweeps[0].columns["ig"] == pytest.approx(ID / 3, rel=1e-9, abs=0)


def test_among_clear_files_a_bar_offers_the_preview(dashboard, tmp_path, monkeypatch):
    clear = table(tmp_path / "lab" / "clear.csv", "Vg,Id (uA),Vd (mV)")
    table(tmp_path / "lab" / "odd.csv", "Vg,Id (a.u.),Vd (mV)")
    user = dashboard()
    assert (
        preview_of(user, clear.parent) is None and "odd.csv" in user.window.import_bar.text.text()
    )
    user.click(user.window.import_bar.offer)
    user.wait()
    dialog = user.window.importer.dialog
    assert "'a.u.'" in dialog.remark.text() and "--" not in dialog.remark.text()
    pick(user, dialog.grid.heads[1].unit, "µA")
    user.click(dialog.confirm)
    user.wait()
    assert len(user.window.workspace.sweeps) == 2 and not user.window.import_bar.isVisible()

    (notes := tmp_path / "notes.txt").write_text("The probes were cleaned.\n")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(notes), ""))
    user.menu("Import a table")
    assert user.window.importer.dialog is None and "notes.txt" in user.window.failure.text()


def test_every_role_is_offered_with_units_that_the_reader_knows():
    assert ROLE_TITLES.keys() == {"", *ROLES}
    for role, si in ROLE_UNITS.items():
        for unit in UNIT_CHOICES[si]:
            assert to_si(FileColumn("A", np.ones(1), unit), role, FileTable("", [])) > 0
