import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fetrig.data.errors import InputError
from fetrig.sequences.recipe import parse_recipe
from fetrig.settings.document import Document
from tests.rehearsal import TRANSFER, recipe

TEXT = """\
[device]
W = "10 µm"

[device.limits]
vg = [-1.5, 1.5]
vd = [-0.1, 1.2]

[[measure]]
kind = "output"
vd = { start = 0, stop = 1, points = 3 }
vg = 1

[[measure]]
kind = "transfer"
vg = { start = -0.2, stop = 1.3, step = "10 mV" }
vd = ["20 mV", 1.0]
"""


def parsed(text):
    return parse_recipe(Document("r.toml", text))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('vd = ["20', 'vdd = ["20', r"line 16: measure\[2\]\.vdd: unknown key; did you mean 'vd'"),
        ("step =", "stpe =", r"line 15: measure\[2\]\.vg\.stpe: unknown key; did you mean 'step'"),
        ("[device.limits]", "[device.limts]", r"line 4: device\.limts: .*did you mean 'limits'"),
        ('"transfer"', '"tranfser"', r"measure\[2\]\.kind: .*did you mean 'transfer'"),
        ('"20 mV"', '"20 mA"', r"line 16: measure\[2\]\.vd: '20 mA': the unit 'mA' does not fit"),
        ('"10 mV"', "0", r"line 15: measure\[2\]\.vg\.step: the step is zero"),
        ('"10 mV"', "10", r"vg\.step: 10 is larger than the whole range"),
        ('"10 mV"', '"1 nV"', r"vg\.step: gives 1\.5e\+09 points; the limit is 1,000,000"),
        ('"10 mV"', "10 mV", r"line 15.*goes in quotes"),
        ('"10 mV"', "nan", r"vg\.step: expected a finite number"),
        ("stop = 1.3", "stop = 1.6", r"measure\[2\]\.vg: 1\.6 V is beyond device\.limits\.vg"),
        ("vg = 1\n", "vg = 1\nvb = 5\n", r"measure\[1\]\.vb: 5 V is beyond .* by default"),
        ("[-1.5, 1.5]", "[0.5, 1.5]", r"line 5: device\.limits\.vg: the range must include 0"),
        ('"10 µm"', "10", r'device\.W: a bare number is in metres; did you mean "10 um"'),
        ('"10 µm"', '"-1 um"', r"device\.W: expected greater than 0"),
        ("vg = 1\n", "", r"line 8: measure\[1\]\.vg: missing"),
        ("vg = 1\n", "vg = 1\ndouble = 'no'\n", r"measure\[1\]\.double: expected a valid boolean"),
        ("vg = 1\n", "vg = 1\nintegration = 'slow'\n", r"measure\[1\]\.integration: .*or use auto"),
        ("vg = 1\n", "vg = 1\nintegration = -1\n", r"measure\[1\]\.integration: expected .*0"),
        ("vg = 1\n", f"vg = {'[' * 3000}{']' * 3000}\n", "nested more than 16 deep"),
        (
            "[device]",
            "[temperature]\npoints = [77]\nrate = 5\n[device]",
            r"temperature\.rate: .*K/min",
        ),
        (
            "[device]",
            "[temperature]\nfrom = 300\nto = 77\n[device]",
            r"temperature\.every: missing",
        ),
        ("[device]", "[on_fault]\nnotify = 'mail me'\n[device]", r"on_fault\.notify: .*list"),
        ("[device]", "[[devices]]\n[[devices]]\n[device]", r"devices\[1\]\.name: .*of its own"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_file_line_and_key(old, new, message):
    with pytest.raises(InputError, match=rf"^r\.toml.*{message}") as caught:
        parsed(TEXT.replace(old, new))
    assert len(str(caught.value).splitlines()) == 1


@pytest.mark.parametrize(
    ("vg", "values"),
    [
        ({"start": 0, "stop": 0.3, "step": 0.1}, (0, 0.1, 0.2, 0.3)),
        ({"start": 0.1, "stop": -0.1, "step": "100 mV"}, (0.1, 0, -0.1)),
        ({"start": 0, "stop": 1, "step": 0.4}, (0, 0.4, 0.8)),
        ({"start": 0.01, "stop": 1, "points": 3, "spacing": "log"}, (0.01, 0.1, 1)),
        (["-50 mV", {"start": 0, "stop": 1, "points": 2}], (-0.05, 0, 1)),
    ],
)
def test_a_sweep_has_exact_values_and_never_passes_its_stop(vg, values):
    assert parsed(recipe(TRANSFER | {"vg": vg})).measure[0].vg == values


def test_too_many_points_in_all_are_refused():
    fine = {"start": 0, "stop": 1, "points": 5000}
    with pytest.raises(InputError, match="25,000,000 points in all; the limit is 20,000,000"):
        parsed(recipe(TRANSFER | {"vg": fine, "vd": fine}))


def test_several_devices_share_what_they_do_not_state():
    devices = [{"name": "A"}, {"name": "B", "Cox": "1 uF/cm2", "limits": {"id": "1 mA"}}]
    first, second = parsed(recipe(devices=devices)).specimens
    assert (first.EOT, first.limits.id) == (1.2e-9, 0.01)
    assert (second.device.cox, second.limits.id, second.limits.vd) == (0.01, 0.001, (-0.1, 1.2))


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("µ", "u").encode(),
    ],
    ids=["utf-8 with a mark", "utf-16", "ansi", "u for micro"],
)
def test_a_recipe_reads_the_same_however_windows_saved_it(tmp_path, saved):
    (tmp_path / "r.toml").write_bytes(saved)
    assert parse_recipe(Document.read(tmp_path / "r.toml")) == parsed(TEXT)


VALUES = [
    "0",
    "-1",
    "1e400",
    "inf",
    "true",
    "''",
    "[]",
    "[[]]",
    "{}",
    "{a = 1}",
    "2026-01-01",
    "'1 V'",
]


@given(st.integers(0, TEXT.count("=") - 1), st.sampled_from(VALUES))
def test_any_value_anywhere_gives_a_recipe_or_an_input_error(index, value):
    lines = TEXT.splitlines()
    keyed = [number for number, line in enumerate(lines) if "=" in line]
    number = keyed[index % len(keyed)]
    lines[number] = f"{lines[number].partition('=')[0]}= {value}"
    try:
        assert parsed("\n".join(lines)).measure
    except InputError as error:
        assert str(error).startswith("r.toml")


@pytest.mark.timeout(300)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (".".join("a" * 200_000) + " = 1", "nested"),
        (
            "[[measure]]\nkind = 'output'\nvg = 1\nvd = {start = 0, stop = 1, points = 2000}\n"
            * 5000,
            "ranges hold more",
        ),
    ],
    ids=["an endless key", "many ranges"],
)
def test_a_recipe_that_would_take_hours_to_read_is_refused(monkeypatch, text, message):
    monkeypatch.setattr("fetrig.settings.fields.MOST_VALUES_IN_ALL", 10_000)
    with pytest.raises(InputError, match=message):
        parsed(text)
