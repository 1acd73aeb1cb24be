"""Describing a bench in its form."""

import tomllib

import pytest

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QPlainTextEdit, QTabWidget

from fetrig.app.gui.setup.widgets import Answer
from fetrig.app.templates import template
from fetrig.bench.bench_file import load_bench
from fetrig.settings.fields import spell

OLD = """\
# The probe station by the window
visa_library = "@py"

[instruments.smu]   # borrowed
model = "hp-4156b"
resource = "TCPIP0::127.0.0.1::1::SOCKET"
inventory = 4711    # on its back

[setups.iv]
gate = "smu.SMU1"   # red
drain = "smu.SMU2"

[matrix.inputs]
"smu.SMU1" = 1
"""


def edit(user, path, text):
    path.write_text(text, encoding="utf-8")
    user.use_bench(path)
    user.click("Edit…")
    (dialog,) = user.visible(QDialog)
    return dialog


def test_a_bench_of_two_2400s_is_described_without_typing_a_key(arrive, tmp_path):
    user = arrive()
    user.click("A bench")
    user.click_and_pick("New…", tmp_path / "lab")
    (dialog,) = user.visible(QDialog)
    assert "Address: missing" in user.reads(dialog)
    assert not user.button("Check", dialog).isEnabled()
    user.select("keithley-2400", user.field("instruments.analyzer.model"))
    assert "I-V, drain: a keithley-2400 has no SMU2" in user.reads(dialog)
    user.pick("Add an instrument", "Analyzer", "keithley-2400")
    user.select("analyzer2.SMU1", user.field("setups.iv.drain"))
    for name in ("analyzer", "analyzer2"):
        user.type(f"instruments.{name}.resource", "TCPIP0::127.0.0.1::1::SOCKET")
    assert "Address: analyzer has that one" in user.reads(dialog)
    user.type("instruments.analyzer2.resource", "TCPIP0::127.0.0.1::2::SOCKET")
    user.field("instruments.analyzer2 options").click()
    user.select("rear", user.field("instruments.analyzer2.terminals"))
    assert "No mistakes found" in user.reads(dialog) and "SMU2" not in user.reads(dialog)
    user.press(Qt.Key.Key_S, dialog)

    bench = load_bench(tmp_path / "lab.toml")
    wiring = {"gate": "analyzer.SMU1", "drain": "analyzer2.SMU1", "source": "ground"}
    assert bench.setup("iv").wiring() == wiring
    assert bench.instruments["analyzer2"].options == {"terminals": "rear"}
    assert "\n[instruments.analyzer2]\n" in bench.document.text
    assert "drain: analyzer2.SMU1" in user.reads(user.panel("Measure on"))


def test_comments_and_unknown_keys_outlast_a_renaming_and_an_undone_removal(arrive, tmp_path):
    user = arrive()
    dialog = edit(user, file := tmp_path / "lab.toml", OLD)
    user.type("instruments.smu", "hp")
    user.qtbot.keyClick(user.field("instruments.smu"), Qt.Key.Key_Return)
    user.field("instruments.hp remove").click()
    assert user.field("setups.iv.gate").currentText() == "not connected"
    user.press(Qt.Key.Key_Z, dialog)
    user.click("Save", dialog)
    assert file.read_text(encoding="utf-8") == OLD.replace("smu", "hp")


def test_the_form_leaves_the_window_usable_and_closing_that_asks_about_it(arrive, tmp_path):
    user = arrive()
    dialog = edit(user, tmp_path / "lab.toml", OLD)
    assert not dialog.isModal() and not user.button("Edit…").isEnabled()
    user.type("instruments.smu.resource", "TCPIP0::127.0.0.1::2::SOCKET")
    user.will_answer(Answer.Cancel)
    assert not user.page.can_close()
    user.will_answer(Answer.Discard)
    assert user.page.can_close() and user.button("Edit…").isEnabled()


def test_no_run_starts_on_a_bench_whose_form_has_unsaved_changes(arrive, tmp_path, launched):
    user = arrive()
    dialog = edit(user, tmp_path / "lab.toml", OLD)
    user.type("instruments.smu.resource", "TCPIP0::127.0.0.1::2::SOCKET")
    user.click("Start")
    assert "Save or cancel it first" in user.reads() and not launched
    user.will_answer(Answer.Discard)
    dialog.reject()


def test_a_switch_matrix_is_cabled_in_the_form_and_goes_with_its_cables(arrive, tmp_path):
    user = arrive()
    dialog = edit(user, file := tmp_path / "lab.toml", without := OLD[: OLD.index("\n[matrix")])
    assert "switch matrix" not in user.reads(dialog)
    user.pick("Add an instrument", "Bridge", "b2200a")
    user.type("instruments.matrix.resource", "TCPIP0::127.0.0.1::2::SOCKET")
    for key in ("inputs.smu.SMU1", "inputs.smu.SMU2", "outputs.gate"):
        user.type(spell(("matrix", *key.split(".", 1))), "3")
    assert "smu.SMU2: smu.SMU1 is already on input 3" in user.reads(dialog)
    user.type(spell(("matrix", "inputs", "smu.SMU2")), "4")
    user.click("Save", dialog)
    matrix = load_bench(file).matrix
    assert (matrix.inputs, matrix.outputs) == ({"smu.SMU1": 3, "smu.SMU2": 4}, {"gate": 3})

    user.click("Edit…")
    user.field("instruments.matrix remove").click()
    user.click("Save", *user.visible(QDialog))
    assert tomllib.loads(file.read_text(encoding="utf-8")) == tomllib.loads(without)


def test_what_the_form_lacks_is_edited_as_text_and_the_template_keeps_its_comments(
    arrive, tmp_path
):
    user, original = arrive(), template("bench.toml").text
    dialog = edit(user, file := tmp_path / "lab.toml", original)
    user.pick("Add an instrument", "Temperature", "lakeshore-335")
    user.type("instruments.cryostat.resource", "TCPIP0::127.0.0.1::2::SOCKET")
    tabs, text = dialog.findChild(QTabWidget), dialog.findChild(QPlainTextEdit)
    tabs.setCurrentIndex(1)
    good = text.toPlainText()
    text.setPlainText(good.replace('"keithley-4200"', '"hp-4156"'))
    assert "lab.toml, line 5: instruments.analyzer.model: unknown model" in user.reads(dialog)
    text.setPlainText("[instruments")
    assert not tabs.isTabEnabled(0)
    text.setPlainText(good.replace('"keithley-4200"', '"hp-4156c"'))
    tabs.setCurrentIndex(0)
    assert user.field("instruments.analyzer.model").currentText() == "hp-4156c"
    user.click("Save", dialog)
    saved = file.read_text(encoding="utf-8")
    assert tomllib.loads(saved)["instruments"]["cryostat"]["model"] == "lakeshore-335"
    assert {line for line in original.split("\n") if line[:1] == "#"} <= set(saved.split("\n"))
    assert "lost their place" not in saved
