"""The words that the dashboard has for results and for the command line's flags."""

import ast
import re
from pathlib import Path

import pytest

import fetrig
from fetrig.analysis.explanations import EXPLANATIONS
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.analysis.table import plug_in_results, quantities
from fetrig.app import display
from fetrig.app.gui.option_wording import without_flags


def test_every_result_is_explained_in_a_sentence_or_two():
    own = quantities().keys() - set(plug_in_results())
    assert EXPLANATIONS.keys() <= own
    for name in own:
        assert len(re.findall(r"\.(?: |$)", display.explanation(name))) in (1, 2), name


def test_a_plug_in_gives_its_own_explanation(monkeypatch):
    monkeypatch.setattr(display, "quantity", lambda name: Quantity(name, "A", about="A leak."))
    assert display.explanation("ig_peak") == "A leak."


def test_no_message_of_a_reader_or_a_method_keeps_a_flag():
    top = Path(fetrig.__file__).parent
    files = [
        file for part in ("data", "analysis", "app/views") for file in (top / part).rglob("*.py")
    ]
    sources = (text for file in files if " --" in (text := file.read_text(encoding="utf-8")))
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    flagged = [text for text in texts if re.search(r" --[A-Za-z]", text) and "\n" not in text]
    assert len(flagged) > 10
    assert [text for text in flagged if re.search(r" --[A-Za-z]", without_flags(text))] == []


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("give it with --vd", "give it with “Drain bias”"),
        ("with --column vg=NAME --column id=NAME", "with “Columns” vg=NAME; id=NAME"),
        ("a--vd.csv, /--W/b and --L.csv", "a--vd.csv, /--W/b and --L.csv"),
    ],
)
def test_flags_become_fields_and_file_names_stay(message, shown):
    assert without_flags(message) == shown
