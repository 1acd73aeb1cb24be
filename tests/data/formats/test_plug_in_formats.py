"""A plug-in's format, which is the manual's example, and formats that fail."""

import re
from pathlib import Path

import pytest

from fetrig.data.errors import FetrigError, InputError
from fetrig.data.formats import FORMATS, Format, writable
from fetrig.data.readers import read_file, read_paths
from fetrig.data.registry import BrokenPlugin
from fetrig.data.writers.export import export
from tests.registering import register

ACME = "ACME 0.05\n" + "".join(f"{n / 10} {n * n}\n" for n in range(8))
PLAIN = "# vd: 0.05 V\nvg,id\n" + "".join(f"{n / 10},{n}e-6\n" for n in range(8))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs/architecture.md").read_text(encoding="utf-8")
    example = {}
    exec(re.search(r"(?s)### A file format.*?```python\n(.*?)```", manual)[1], example)
    register(monkeypatch, FORMATS, "acme", example["FORMAT"])
    (tmp_path / "a.txt").write_text(ACME)
    (tmp_path / "b.csv").write_text(PLAIN)
    return tmp_path


def crash(*_):
    raise KeyError("oops")


def test_a_plug_in_reads_in_a_folder_and_writes(folder):
    acme, plain = read_paths([folder]).datasets
    (sweep,) = acme.sweeps
    assert (acme.format, sweep.kind, sweep.at) == ("acme", "transfer", {"vd": 0.05})
    assert sweep.columns["id"][-1] == pytest.approx(0.049)
    assert list(writable()) == ["csv", "xlsx", "mdm", "origin", "acme"]
    (written,) = export([plain], folder / "out", "acme")
    assert written.name == "b_1.acme"
    assert read_file(written).sweeps[0].columns["id"] == pytest.approx(
        plain.sweeps[0].columns["id"]
    )


@pytest.mark.parametrize(
    ("recognises", "read"), [(crash, crash), (bool, crash), (bool, lambda *_: None)]
)
def test_a_format_that_crashes_spoils_no_file(folder, monkeypatch, recognises, read):
    register(monkeypatch, FORMATS, "bad", Format("Bad", recognises, read, crash, ".bad"))
    register(monkeypatch, FORMATS, "broken", BrokenPlugin("it cannot be imported"))
    acme, plain = read_paths([folder]).datasets
    assert (acme.format, len(plain.sweeps[0])) == ("acme", 8)
    assert "the format 'bad' failed on it" in plain.warnings[-1]
    with pytest.raises(FetrigError, match=r"b\.csv: Bad failed on it \(KeyError"):
        export([plain], folder / "out", "bad")
    assert not (folder / "out").exists()


def test_a_damaged_file_fails_alone(folder):
    (folder / "a.txt").write_text("ACME 0.05\nsmudge\n")
    with pytest.raises(InputError, match=r"a\.txt: .*the format 'acme' failed on it"):
        read_file(folder / "a.txt")
    assert len(read_paths([folder]).datasets) == 1
