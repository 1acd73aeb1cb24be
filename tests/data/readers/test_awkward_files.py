"""Layouts from real labs: the curves and facts of ../shared/data/awkward/expected.tsv."""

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


@pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/data/awkward is absent")
def test_every_awkward_file_gives_its_curves_and_facts():
    lines = (FOLDER / "expected.tsv").read_text(encoding="utf-8").splitlines()
    for row in csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE):
        done = CliRunner().invoke(
            command, [str(FOLDER / row["file"]), "--json", *shlex.split(row["options"])]
        )
        assert done.exit_code == 0, done.output
        sweeps = json.loads(done.stdout)["sweeps"]
        assert len(sweeps) == int(row["curves"]), row["file"]
        for part, name, value, within, percent in re.findall(
            r"(at|device)\.(\w+)=(\S+)~([\d.]+)(%?)", row["expect"]
        ):
            slack = float(within) * (abs(float(value)) / 100 if percent else 1)
            assert sweeps[0][part][name] == pytest.approx(float(value), abs=slack), row["file"]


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
