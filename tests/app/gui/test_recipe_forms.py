"""Editing a recipe in the forms of the Set up page."""

import re
import tomllib
from typing import Annotated, Literal

import pytest
from pydantic import Field

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QGroupBox,
    QLabel,
    QLineEdit,
    QMessageBox,
    QPushButton,
)

from fetrig.app.gui.key_titles import kind_title, reworded
from fetrig.app.gui.setup.draft import Draft
from fetrig.app.gui.setup.editors import _Toml
from fetrig.app.templates import template
from fetrig.app.templates.library import library
from fetrig.sequences.kinds import SEQUENCES
from fetrig.sequences.measurements.transfer import Transfer
from fetrig.sequences.recipe import parse_recipe
from fetrig.settings.document import Document
from fetrig.settings.fields import Unit
from tests.queued import QUICK
from tests.registering import register

Answer = QMessageBox.StandardButton

COMMENTED = """\
# Chip 7
[device]
name = "D1"   # top left
W = "10 µm"

# About the transfer
[[measure]]
kind = "transfer"
vd = "50 mV"  # linear
[measure.vg]
start = 0
stop = 1
step = "0.1 V"

# About the output
[[measure]]
kind = "output"
vd = [0, { start = 0.1, stop = 0.5, points = 3 }]
vg = 1e0
"""


@pytest.fixture
def user(arrive):
    return arrive()


def saved(user, path):
    user.click_and_pick("Save as…", path)
    return path.read_text(encoding="utf-8")


def test_a_recipe_is_made_in_the_forms_and_saved_as_typed(user, tmp_path):
    user.type("device.W", "2.5um")
    user.select("p", user.field("device.polarity"))
    user.click("More settings")
    user.type("device.pins", "1", "2")
    user.go_to("Limits")
    user.type("device.limits.vg", "-2", "1500 mV")
    user.go_to("Screen")
    user.click("Use in this recipe")
    user.type("screen.min_on_off", "1e4")
    user.go_to("Temperature")
    user.click("Use in this recipe")
    user.type("temperature.points", "300, 77 K")
    user.go_to("After a fault")
    user.select("skip", user.field("on_fault.contact"))
    user.type("on_fault.notify", r'"C:\My tools\mail.exe" me')
    user.go_to("General")
    user.select("cabling", user.field("order"))
    for number, name in enumerate("AB", start=1):
        user.add("One of several devices")
        user.type(f"devices[{number}].name", name)
    user.add("Split C-V")
    user.select("range", user.field("measure[3].vg"))
    user.select("points, log", user.field("measure[3].vg"))
    user.type("measure[3].vg", "10 mV", "1", "3")
    user.click("More settings")
    user.click("Cgb")
    user.field("measure[3].double").findChild(QCheckBox).click()
    user.click("Up")
    user.go_to("1. Transfer")
    user.click("Remove", user.panel("Recipe"))

    text = saved(user, tmp_path / "made.toml")

    recipe = parse_recipe(Document("made.toml", text))
    assert [(d.name, d.W, d.polarity) for d in recipe.devices] == [(n, 2.5e-6, "p") for n in "AB"]
    assert recipe.device.pins == {"gate": 1, "drain": 2}
    assert (recipe.order, recipe.temperature.points) == ("setup", (300, 77))
    assert recipe.on_fault.contact == "skip"
    assert recipe.on_fault.notify == (r"C:\My tools\mail.exe", "me")
    cv, output = recipe.measure
    assert (cv.vg, cv.parts, cv.double) == ((0.01, 0.1, 1), ("cgc", "cgb"), True)
    assert output.kind == "output"
    for line in ('W = "2.5um"', 'vg = [-2, "1500 mV"]', "min_on_off = 1e4"):
        assert line in text
    assert 'ig = "1 uA"          # reaching it stops the run' in text


@pytest.mark.parametrize("text", [COMMENTED, template("demo.toml").text, QUICK])
def test_looking_at_every_table_changes_nothing(user, tmp_path, text):
    user.open(tmp_path / "old.toml", text)
    for title in user.tables():
        user.go_to(title)
    assert user.page.can_close()
    assert saved(user, tmp_path / "new.toml") == text


def test_comments_stay_with_their_tables_and_none_is_lost(user, tmp_path):
    user.open(tmp_path / "old.toml", COMMENTED)
    user.type("device.name", "")
    user.go_to("1. Transfer")
    user.type("measure[1].vd", "20 mV")
    user.type("measure[1].vg", "0.2")
    user.click("Down")

    text = saved(user, tmp_path / "new.toml")

    assert '# About the output\n[[measure]]\nkind = "output"' in text
    assert '# About the transfer\n[[measure]]\nkind = "transfer"\nvd = "20 mV"  # linear' in text
    assert text.endswith("# top left\n")
    output, transfer = tomllib.loads(text)["measure"]
    assert output == tomllib.loads(COMMENTED)["measure"][1]
    assert transfer["vg"] == {"start": 0.2, "stop": 1, "step": "0.1 V"}


@pytest.mark.parametrize(
    "text",
    [
        'measure = [{ kind = "a" }, { kind = "b" }] # note\ndevice = { limits = { id = 1 } }',
        'device.limits.id = 1 # note\n[[measure]]\nkind = "a"\n[[measure]]\nkind = "b"',
        '[device.limits]\nid=1 # note\n[[measure]]\nkind="a"\n[device]\n[["measure"]]\nkind="b"',
    ],
)
def test_an_unusual_layout_is_saved_with_its_meaning(text):
    draft = Draft(Document("odd.toml", text))
    draft.arrange("measure", [1, {"kind": "c"}, 0])
    draft.set(("device", "name"), 'a "#" \\')
    draft.set(("device", "limits", "ig"), 2)
    assert tomllib.loads(draft.text()) == {
        "measure": [{"kind": kind} for kind in "bca"],
        "device": {"name": 'a "#" \\', "limits": {"id": 1, "ig": 2}},
    }
    assert "# note" in draft.text()


@pytest.mark.parametrize(
    ("name", "typed", "cause"),
    [
        ("vd", ["20 mA"], "the unit 'mA' does not fit"),
        ("vd", ["0.1, 5"], "5 V is beyond “Drain limits”"),
        ("vd", ["0,1"], "has a comma"),
        ("vg", ["0", "1", "0"], "Step: the step is zero"),
    ],
)
def test_a_mistake_shows_at_its_field_while_typing(user, name, typed, cause):
    user.go_to("1. Transfer")
    user.type(f"measure[1].{name}", *typed)
    user.wait_to_read(cause)
    assert cause in user.field(f"measure[1].{name} error").text()
    assert "1. Transfer, Id–Vg  ⚠" in user.tables()


def test_an_unknown_key_is_kept_until_it_is_removed(user, tmp_path):
    user.open(tmp_path / "old.toml", QUICK + "dubble = true\n")
    user.type("device.name", "other")
    user.wait_to_read("did you mean 'double'")
    assert "dubble = true" in saved(user, tmp_path / "new.toml")
    user.click("Show")
    user.click("Remove", user.field("measure[1].dubble").parent())
    user.wait_to_read("No mistakes found")


def test_what_several_devices_share_is_wrong_only_where_it_is_written(user, tmp_path):
    user.open(tmp_path / "old.toml", QUICK + '[[devices]]\nname = "A"\n[[devices]]\nname = "B"\n')
    user.type("device.W", "wide")
    user.wait_to_read("found 'wide'")
    assert [title for title in user.tables() if "⚠" in title] == ["Device  ⚠"]


def test_a_new_kind_and_its_fields_appear_by_themselves(arrive, monkeypatch):
    class Soak(Transfer):
        kind: Literal["soak"] = "soak"
        soak: Annotated[float, Unit("s")] = Field(
            0.25, title="Soak time", description="In the dark"
        )

    register(monkeypatch, SEQUENCES, "soak", Soak)
    user = arrive()
    for number, kind in enumerate(SEQUENCES, start=3):
        user.add(kind_title(kind))
        if "More settings" in [button.text() for button in user.visible(QPushButton)]:
            user.click("More settings")
        assert user.field(f"measure[{number}].name")
        assert not user.visible(_Toml)
    assert {"Soak time", "In the dark."} <= set(user.reads().split("\n"))
    assert user.field(f"measure[{number}].soak").findChild(QLineEdit).placeholderText() == "250 ms"


def test_closing_asks_about_unsaved_edits(user, tmp_path):
    user.open(tmp_path / "mine.toml", QUICK)
    user.type("device.name", "edited")
    user.will_answer(Answer.Cancel)
    assert not user.page.can_close()
    user.will_answer(Answer.Save)
    assert user.page.can_close()
    assert 'name = "edited"' in (tmp_path / "mine.toml").read_text(encoding="utf-8")


def test_a_broken_file_is_not_opened_and_its_text_stays_text(user, tmp_path):
    user.open(tmp_path / "broken.toml", "name = <b>20 mV</b>")
    assert "line 1, column 8): name = <b>20 mV</b>" in user.reads()
    markup = [label for label in user.visible(QLabel) if "<b>" in label.text()]
    assert {label.textFormat() for label in markup} == {Qt.TextFormat.PlainText}


def test_lists_are_typed_with_commas_wherever_several_values_go(user, tmp_path):
    user.go_to("Limits")
    user.type("device.limits.vg", "-1, 1.4")
    user.go_to("Temperature")
    user.click("Use in this recipe")
    user.type("temperature.points", "300, 150, 77")
    user.go_to("1. Transfer")
    user.type("measure[1].vd", "0.05,0.5")
    user.go_to("Device")
    user.click("More settings")
    user.type("device.measure", "transfer, output")
    user.go_to("General")
    user.type("dies", "0,0; (1, -2), (3,4)")
    recipe = parse_recipe(Document("r.toml", saved(user, tmp_path / "r.toml")))
    assert (recipe.device.limits.vg, recipe.temperature.points) == ((-1, 1.4), (300, 150, 77))
    assert (recipe.measure[0].vd, recipe.device.measure) == ((0.05, 0.5), ("transfer", "output"))
    assert [each.die for each in recipe.dies] == [(0, 0), (1, -2), (3, 4)]


def test_p_channel_offers_to_mirror_unless_the_biases_are_negative(user, tmp_path):
    user.select("p", user.field("device.polarity"))
    user.click("Mirror them")
    assert "as for an n-channel device" not in user.reads()
    recipe = parse_recipe(Document("r.toml", saved(user, tmp_path / "r.toml")))
    assert recipe.gate_span(recipe.device) == (-1.3, 0.2)
    assert recipe.device.limits.vd == (-1.2, 0.1)
    user.open(tmp_path / "p.toml", QUICK.replace("50 mV", "-50 mV"))
    user.select("p", user.field("device.polarity"))
    assert "as for an n-channel device" not in user.reads()


def test_undo_goes_back_across_fields_and_tables_and_ctrl_s_saves(user, tmp_path):
    user.open(file := tmp_path / "old.toml", COMMENTED)
    user.type("device.name", "second")
    user.go_to("1. Transfer")
    user.click("Remove", user.panel("Recipe"))
    user.type("measure[1].vg", "0.75")
    for _ in range(2):
        user.press(Qt.Key.Key_Z)
    user.press(Qt.Key.Key_S)
    assert file.read_text(encoding="utf-8") == COMMENTED.replace("D1", "second")
    user.click("Undo")
    assert user.field("device.name").value() == "D1"
    assert not user.button("Undo").isEnabled()
    user.press(Qt.Key.Key_Y)
    assert user.field("device.name").value() == "second"


def test_a_refusal_is_in_the_words_of_the_forms_and_goes_once_it_is_mended(user):
    user.go_to("Limits")
    assert "Drain compliance" in user.reads().split("\n")
    user.go_to("1. Transfer")
    user.type("measure[1].vd", "5")
    user.click("Start")
    user.wait_to_read("Not started")
    told = user.reads(user.panel("Run"))
    assert "\nMeasurement 1, drain voltage: 5 V is beyond “Drain limits”" in told
    assert ".toml" not in told
    user.type("measure[1].vd", "0.5")
    user.wait_to_read("No mistakes found")
    assert "Not started" not in user.reads() and "beyond" not in user.reads()


@pytest.mark.parametrize(
    ("message", "worded"),
    [
        ("/a/r.toml, line 3: devices[2].limits.id: low", "Device 2, limits, drain compliance: low"),
        ("bench.toml: [setups.cgc] is needed", "bench.toml: “Cabling cgc” is needed"),
        ('goes with integration = "auto"', "goes with “Integration time: auto”"),
        ('use mode = "monitor" or "manual"', "use “Control: monitor or manual”"),
        ("fixed_range needs one", "“Fixed current range” needs one"),
        ("Run `fetrig safe` once it answers", "Use “Zero the outputs” once it answers"),
        ("stop_shift.toml and /max_ig/a: no file", "stop_shift.toml and /max_ig/a: no file"),
        ("device.toml and /x/screen.a: no file", "device.toml and /x/screen.a: no file"),
    ],
)
def test_keys_are_reworded_and_the_names_of_other_files_are_not(message, worded):
    assert reworded(message, "r.toml") == worded


def test_every_example_is_in_the_library_and_has_proper_forms(user, pytestconfig):
    examples = {file.name for file in (pytestconfig.rootpath / "examples").glob("*.toml")}
    assert examples <= {example.document.path for example in library()}
    seen = set()
    for example in library():
        user.pick("Start from", example.summary[:30])
        assert user.page._recipe.text() == example.document.text
        for title in user.tables():
            if (kind := re.sub(r"\d+\. |:.*| \d+", "", title)) not in seen:
                seen.add(kind)
                user.go_to(title)
                assert not user.visible(_Toml), (example.summary, title)
                assert not re.search(r"fetrig |--|[a-z]_[a-z]", user.reads(user.panel("Recipe")))
    user.pick("Start from", "Bias-temperature stress")
    assert user.field("changes").text() == "bti_shift=40 mV"
    user.pick("Start from", "A short cool-down")  # which names no simulated device
    assert user.field("changes").text() == ""


def test_a_stress_and_its_sense_are_typed_in_forms(user, tmp_path):
    user.add("Stress")
    user.type("measure[3].bias", "1.4", "0.1")
    user.type("measure[3].times", "1, 10, 100")
    user.go_to("Measured between")
    user.type("measure[3].sense.vg", "0.6, 0.5")
    user.type("measure[3].sense.vd", "50 mV")
    stress = parse_recipe(Document("r.toml", saved(user, tmp_path / "r.toml"))).measure[2]
    assert (stress.bias, stress.times) == ({"vg": 1.4, "vd": 0.1}, (1, 10, 100))
    assert (stress.sense.vg, stress.sense.vd) == ((0.6, 0.5), (0.05,))


def test_automatic_steps_a_capacitor_and_formulas_are_set_in_forms(user, tmp_path):
    user.go_to("1. Transfer")
    user.select("auto step", user.field("measure[1].vg"))
    user.go_to("2. Output")
    assert all(choice.findText("auto step") < 0 for choice in user.visible(QComboBox))
    user.add("C-V and G-V")
    user.type("measure[3].vg", "0, 1")
    user.type("measure[3].frequency", "1 kHz, 1 MHz")
    user.select("frequency", user.field("measure[3].along"))
    user.go_to("General")
    user.type("define", "spread", "abs(vth_lin - vth_cc)")
    recipe = parse_recipe(Document("r.toml", saved(user, tmp_path / "r.toml")))
    assert (recipe.measure[2].frequency, recipe.measure[2].along) == ((1e3, 1e6), "frequency")
    assert 'vg = { start = -0.2, stop = 1.3, step = "auto" }' in user.page._recipe.text()
    assert recipe.define == {"spread": "abs(vth_lin - vth_cc)"}


def test_on_a_narrow_screen_the_bench_is_a_tab_beside_the_run(user):
    for width, more in ((910, ()), (1366, ("Measure on",))):
        user.window.setFixedSize(width, 512)
        panels = {"Recipe", "Run", "Queue", *more}
        user.wait_until(lambda p=panels: {box.title() for box in user.visible(QGroupBox)} == p)


def test_recent_files_are_remembered(arrive, user, tmp_path):
    user.open(tmp_path / "one.toml", QUICK)
    user.open(tmp_path / "two.toml", COMMENTED)
    assert user.page.can_close()
    user.leave()
    user = arrive()
    user.pick("Start from", "one.toml")
    assert user.field("device.name").value() == "first"


def test_any_run_is_edited_and_run_again_as_it_was_measured(user, tmp_path, fetrig_cli):
    (tmp_path / "r.toml").write_text(QUICK, encoding="utf-8")
    simulated = "--sim", "utb", "--analyzer", "hp-4156b", "--set", "vth=0.3"
    fetrig_cli("run", "r.toml", *simulated, "--sample", "W7", "--out", "a.fetrig")
    (tmp_path / "r.toml").write_text(COMMENTED, encoding="utf-8")
    user.window.open([tmp_path / "a.fetrig"])
    user.wait_to_read("Finished")
    user.click("Edit and run again")
    assert "Copy of r.toml" in user.reads()
    assert [user.field(f"device.{key}").value() for key in ("name", "sample")] == ["first", "W7"]
    assert user.field("out").text() == str(tmp_path / "a-2.fetrig")
    assert {"--sim=utb", "--analyzer=hp-4156b", "--set=vth=0.3"} <= {*user.page._bench.options()}


def test_terminals_and_what_is_forced_are_typed_row_by_row(arrive, tmp_path):
    user = arrive()
    user.open(tmp_path / "r.toml", '[device]\nname = "PN"\n\n[[measure]]\nkind = "iv"\n')
    user.click("More settings")
    user.click("Add a row")
    user.type("device.terminals", "anode", "-1", "1", "1 mA", "cathode", "0", "0", "1 mA")
    user.go_to("1. Any I-V")
    force = user.field("measure[1].force")
    user.select("range", force)
    user.click("Add a row")
    user.type("measure[1].force", "i_anode", "1 uA", "3 uA", "1 uA", "v_cathode", "0")
    user.type("measure[1].read", "v_anode")
    user.click("Save")
    saved = parse_recipe(Document.read(tmp_path / "r.toml"))
    assert list(saved.measure[0].force.items()) == [
        ("i_anode", (1e-6, 2e-6, 3e-6)),
        ("v_cathode", (0,)),
    ]
    assert saved.device.terminals["anode"].v == (-1, 1)


def test_the_order_of_what_is_forced_is_kept():
    draft = Draft(Document("r.toml", "[[measure]]\nforce = { vd = [0, 1], vg = [1, 2] }\n"))
    draft.set(("measure", 0, "force"), {"vg": [1, 2], "vd": [0, 1]})
    assert list(tomllib.loads(draft.text())["measure"][0]["force"]) == ["vg", "vd"]
