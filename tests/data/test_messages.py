"""A warning keeps its code wherever its text goes."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

from fetrig.data.device import Device
from fetrig.data.messages import Code, codes_of, repeated
from fetrig.data.readers.one_file import read_file
from fetrig.data.runfile.rows import Heading
from fetrig.data.writers.export import export
from fetrig.data.writers.json import dataset_json

WARNINGS = [Code.CONTACT("it may be open {}"), "plain text"]


def test_the_manual_lists_every_code_with_its_meaning():
    manual = (Path(__file__).parents[2] / "docs/methods/README.md").read_text(encoding="utf-8")
    part = manual.partition("## Warning codes")[2].partition("\n## ")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*) \|$", part, re.MULTILINE))
    assert listed == {name.lower(): code.value for name, code in Code.__members__.items()}


def test_a_repeated_warning_keeps_its_code_also_from_another_process():
    sent = repeated("mu0", repeated("Cox", [Code.POOR_FIT("it misses by {}", 0.123)]))
    (warning,) = pickle.loads(pickle.dumps(sent))
    assert (warning, warning.code) == ("mu0: Cox: it misses by 12%", Code.POOR_FIT)
    assert warning.without_origin == "it misses by 12%"


def test_a_run_stores_codes_and_one_without_them_opens():
    stored = Heading("transfer", ("vg",), Device(), {}, {"delay": 1}, WARNINGS).encode()
    again = Heading.decode(*stored)
    assert (again.warnings, again.settings) == (WARNINGS, {"delay": 1})
    assert codes_of(again.warnings) == ["contact", "other"]
    old = Heading.decode(*stored[:-2], "{}", stored[-1])
    assert old.warnings == WARNINGS and codes_of(old.warnings) == ["other", "other"]


def test_a_reader_gives_codes_and_an_export_keeps_them(tmp_path):
    (path := tmp_path / "a.csv").write_text("vg,id\n0,1e-9\n0.5,1e-6\n1,2e-6\n")
    dataset = read_file(path)
    assert dataset_json(dataset)["warning_codes"] == ["missing_fact"]
    sweep = replace(dataset.sweeps[0], warnings=tuple(WARNINGS))
    (written,) = export([replace(dataset, sweeps=(sweep,))], tmp_path / "out")
    (shown,) = dataset_json(read_file(written))["sweeps"]
    assert (shown["warnings"], shown["warning_codes"]) == (WARNINGS, ["contact", "other"])
