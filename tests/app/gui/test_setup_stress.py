"""A stress, written in the Set up page's forms."""

from fetrig.sequences.recipe import parse_recipe
from fetrig.settings.document import Document
from tests.app.gui.setup_user import User
from tests.rehearsal import recipe


def test_a_stress_is_filled_in_with_its_sense(qtbot, monkeypatch, tmp_path):
    user, path = User(qtbot, monkeypatch), tmp_path / "recipe.toml"
    user.open(path, recipe())
    user.add("stress")
    user.type("measure[2].bias", "vg", "1.4 V")
    user.type("measure[2].times", "10 s")
    user.go_to("Sense")
    user.type("measure[2].sense.vg", "0.5")
    user.type("measure[2].sense.vd", "50 mV")
    user.click("Save")
    user.leave()
    stress = parse_recipe(Document.read(path)).measure[1]
    assert (stress.bias, stress.times, stress.sense.vg) == ({"vg": 1.4}, (10,), (0.5,))
