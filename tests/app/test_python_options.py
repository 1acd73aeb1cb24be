"""`fetrig.extract` with the command's options, and with frames that the user has edited."""

import json

import numpy as np
import pytest

import fetrig
from fetrig.data.frames import from_frames


@pytest.fixture
def lab_file(tmp_path):
    vg = np.linspace(-0.2, 1.4, 81)
    drive = 0.03 * np.logaddexp(0, (vg - 0.4) / 0.03)
    rows = np.column_stack([vg, 5e-5 * drive / (1 + 0.2 * drive)])
    notes = "# W: 10 um\n# L: 1 um\n# polarity: n\n# vd: 0.05 V\n# T: 300 K\nvg [V],id [A]"
    np.savetxt(tmp_path / "iv.csv", rows, delimiter=",", header=notes, comments="")
    return tmp_path / "iv.csv"


def values(*inputs, **options):
    return {result.name: result.value for result in fetrig.extract(*inputs, **options)}


def test_keywords_give_what_the_flags_give(lab_file, fetrig_cli):
    words = "--vth-cc-level=1uA --window=vth_y=0.8:1.3 --mclarty --eot=2nm --group-by=file"
    printed = json.loads(fetrig_cli("extract", lab_file, "--json", *words.split()).stdout)
    expected = {row["name"]: row["value"] for row in printed}
    assert expected["vth_cc"] != values(lab_file)["vth_cc"]
    as_text = {"vth_cc_level": "1 uA", "window": "vth_y=0.8:1.3", "eot": "2nm", "group_by": "file"}
    in_si = {"vth_cc_level": 1e-6, "windows": {"vth_y": (1.3, "800 mV")}, "eot": 2e-9}
    assert values(lab_file, mclarty=True, **as_text) == expected
    assert values(lab_file, mclarty=True, group_by=["file"], **in_si) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vth_cc_levl": 1}, "unknown option 'vth_cc_levl'.*vth_cc_level"),
        ({"vth_cc_level": "1 V"}, "vth_cc_level: .*does not fit"),
        ({"tangent": True, "mclarty": True}, "only one of tangent, mclarty and y_exponent"),
        ({"tangent": "no"}, "expected True or False"),
        ({"cox": 0.01, "eot": "2 nm"}, "give cox or eot, not both"),
        ({"windows": {"vth_y": 0.8}}, "windows: "),
        ({"pair": {"cv.csv": "iv.csv"}}, "no C-V curve has"),
    ],
)
def test_a_bad_option_is_named_as_python_spells_it(lab_file, options, message):
    with pytest.raises(fetrig.InputError, match=message):
        fetrig.extract(lab_file, **options)


def test_each_front_end_words_the_option_that_a_warning_names(lab_file, fetrig_cli):
    printed = json.loads(fetrig_cli("extract", lab_file, "--json").stdout)
    (row,) = (row for row in printed if row["name"] == "mu0")
    (result,) = (result for result in fetrig.extract(lab_file) if result.name == "mu0")
    assert row["warnings"] == ["Cox is unknown; give --cox or --eot, or add a C-V curve"]
    assert result.warnings == ("Cox is unknown; give cox= or eot=, or add a C-V curve",)
    assert row["warning_codes"] == ["missing_fact"] == list(result.warning_codes)


def test_frames_give_what_their_file_gives(lab_file):
    frames = fetrig.load(lab_file)
    assert values(frames) == values(*frames) == values(lab_file)
    assert values(frames, eot="2 nm", L="2 um") == values(lab_file, eot="2 nm", L="2 um")


def test_edits_to_a_frame_count(lab_file):
    (frame,) = fetrig.load(lab_file, eot="2 nm")
    plain = values(frame)
    assert values(frame[frame["vg"] < 1.01])["ion"] == pytest.approx(frame["id"][60])
    assert values(frame.assign(id=2 * frame["id"], remark="x"))["ion"] == 2 * plain["ion"]
    assert values(frame.assign(vd=0.1))["beta"] == pytest.approx(plain["beta"] / 2, rel=0.02)
    frame.attrs["device"]["L"] = "2 um"
    assert values(frame)["mu0"] == pytest.approx(2 * plain["mu0"])
    frame.attrs["at"]["vd"] = 0.1
    assert values(frame)["beta"] == pytest.approx(plain["beta"] / 2, rel=0.02)
    with pytest.raises(fetrig.InputError, match=r"vd is 0\.2 in its column and 0\.1 in attrs"):
        fetrig.extract(frame.assign(vd=0.2))
    frame.attrs = {}
    with pytest.raises(fetrig.InputError, match="frame 1 lacks the attrs"):
        fetrig.extract(frame)


def test_a_defined_column_keeps_its_unit_in_a_frame(lab_file):
    (dataset,) = from_frames(fetrig.load(lab_file, define={"power": "id*vg"}))
    assert dataset.sweeps[0].units == {"power": "A V"}
