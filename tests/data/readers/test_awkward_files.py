"""Layouts from real labs: the curves, facts and results of ../shared/data/awkward/expected.tsv."""

import csv
import json
import os
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from fetrig.app.cli.commands.show import command
from fetrig.data.errors import InputError
from fetrig.data.readers import read_paths
from tests.lab_files import TABLE

FOLDER = (
    Path(os.environ.get("FETRIG_DATA") or Path(__file__).parents[4] / "shared/data") / "awkward"
)


EXPECTATION = re.compile(r"(!?)([\w.]+)(?:([=?])([^~]+)(?:~([\d.]+)(%?))?)?")


def expected_rows():
    if not FOLDER.is_dir():
        absent = pytest.mark.skip(reason="../shared/data/awkward is absent")
        return [pytest.param(None, marks=absent)]
    lines = (FOLDER / "expected.tsv").read_text(encoding="utf-8").splitlines()
    rows = csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE)
    return [pytest.param(row, id=row["file"]) for row in rows]


def has_own_warning(result):
    return any(code != "assumed_polarity" for code in result["warning_codes"])


@pytest.mark.parametrize("row", expected_rows())
def test_an_awkward_file_gives_its_curves_facts_and_results(fetrig_cli, row):
    arguments = [FOLDER / row["file"], "--json", *shlex.split(row["options"])]
    shown = fetrig_cli("show", *arguments)
    assert shown.exit_code == 0, shown.output
    sweeps = json.loads(shown.stdout)["sweeps"]
    assert len(sweeps) == int(row["curves"])
    if not row["expect"]:
        return
    results = json.loads(fetrig_cli("extract", *arguments).stdout)
    assert results
    for text in row["expect"].split():
        absent, name, form, value, within, percent = EXPECTATION.fullmatch(text).groups()
        found = [r for r in results if r["name"] == name and r["value"] is not None]
        unwarned = [r["value"] for r in found if not has_own_warning(r)]
        if absent or not within:
            assert not (found if absent else unwarned), text
            continue
        slack = float(within) * (abs(float(value)) / 100 if percent else 1)
        right = pytest.approx(float(value), abs=slack)
        if "." in name:
            part, fact = name.split(".")
            assert sweeps[0][part][fact] == right, text
        elif form == "=":
            assert right in [r["value"] for r in found], text
        else:
            assert unwarned == [right] * len(unwarned), text


def test_the_advice_for_lettered_columns_leads_to_the_transfer_curves(read):
    text = "A,B,C\n" + TABLE.split("\n", 1)[1]
    with pytest.raises(InputError, match="--column vg=NAME --column id=NAME"):
        read(text)
    assert [s.kind for s in read(text, columns={"vg": "A", "id": "C"}).sweeps] == ["transfer"] * 2


def test_a_current_without_values_is_called_empty(read):
    with pytest.raises(InputError, match="column 'Id' has no values"):
        read("Vg,Id\n0,NaN\n1,NaN\n2,NaN\n")


def test_pictures_and_prose_in_a_folder_take_one_line(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE, encoding="utf-8")
    (tmp_path / "b.opj").write_bytes(bytes(range(256)))
    for number in range(9):
        (tmp_path / f"{number}.png").write_bytes(b"\x89PNG")
    assert not read_paths([tmp_path]).strays
    assert (
        CliRunner().invoke(command, [str(tmp_path)]).stderr == "Passed over 9 .png files, b.opj\n"
    )
