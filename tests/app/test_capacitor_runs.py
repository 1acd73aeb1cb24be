"""A capacitor's recipes, through each meter and the extraction, give the preset's values back."""

import json
from pathlib import Path

import pytest

DEFAULT = {"n_sub": 3e22, "vfb": -0.85, "eot": 20e-9, "dit": 2e15}
HEAVY = {"n_sub": 1e23, "vfb": -1.0, "eot": 15e-9, "dit": 5e15}
LIGHT = {"n_sub": 1e22, "vfb": -0.75, "eot": 25e-9, "dit": 1e15}


@pytest.fixture
def extracted(tmp_path, fetrig_cli):
    def run(text, *options):
        recipe, out = tmp_path / "recipe.toml", tmp_path / "run.fetrig"
        recipe.write_text(text, encoding="utf-8")
        done = fetrig_cli("run", recipe, "--sim", "capacitor", "--out", out, *options)
        assert done.exit_code == 0, done.stderr
        return json.loads(fetrig_cli("extract", out, "--json").stdout)

    return run


def assert_gives_back(results, true, sign=1, biases=2):
    def values(name):
        return [result["value"] for result in results if result["name"] == name]

    assert values("eot") == pytest.approx([true["eot"]], rel=0.03, abs=0)
    assert values("n_sub") == pytest.approx([true["n_sub"]], rel=0.1)
    assert values("vfb_cv") == pytest.approx([sign * true["vfb"]], abs=0.06)
    assert values("dit_conductance") == pytest.approx([true["dit"]] * biases, rel=0.08)


@pytest.mark.parametrize(
    ("meter", "changes", "sign"),
    [
        ("keysight-e4980", {}, 1),
        ("hp-4284a", HEAVY, -1),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("hp-4294a", {}, 1), ("hp-4284a", {}, 1), ("hp-4294a", LIGHT, -1)]
        ),
    ],
)
def test_the_reference_recipe(extracted, reference_data, meter, changes, sign):
    text = (reference_data.parent / "recipes" / "capacitor.toml").read_text(encoding="utf-8")
    if sign < 0:
        text = text.replace("[device]", '[device]\npolarity = "p"\nmirror = true')
    options = (f"--set={name}={value}" for name, value in changes.items())
    assert_gives_back(extracted(text, "--bridge", meter, *options), DEFAULT | changes, sign)


@pytest.mark.slow
def test_the_example_needs_no_warning(extracted):
    example = Path(__file__).parents[2] / "examples" / "mos-capacitor.toml"
    results = extracted(example.read_text(encoding="utf-8"), "--bridge", "keysight-e4980")
    assert_gives_back(results, DEFAULT, biases=3)
    assert not [warning for result in results for warning in result["warnings"]]
