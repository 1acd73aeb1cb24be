"""A plug-in's method appears like a built-in one, and a faulty one stops no other."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from fetrig.analysis import table
from fetrig.analysis.estimate import Estimate
from fetrig.analysis.extraction import extract, extract_curve
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.app import views
from fetrig.app.report import tables as report_tables
from fetrig.app.terminal.tables import print_results
from fetrig.data import registry
from tests.analysis.transistors import Transistor

SWEEP = Transistor().transfer(np.linspace(-0.3, 1.5, 91), 0.05)
MINE = Quantity("mine", "V")

manual = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
example = {}
exec(re.search(r"### A method.*?```python\n(.*?)```", manual, re.DOTALL)[1], example)


@pytest.fixture
def install(monkeypatch):
    def forget():
        table.methods.cache_clear()
        table.quantities.cache_clear()

    def install(plug_in):
        monkeypatch.setattr(sys.modules[__name__], "installed", plug_in, raising=False)
        found = registry.Registration("method", "theirs", "package", f"{__name__}:installed")
        monkeypatch.setattr(registry, "_entry_points", lambda: [found])
        monkeypatch.setattr(table.METHODS, "_loaded", {})
        forget()

    yield install
    forget()


def test_the_manuals_method_appears_like_a_built_in_one(install):
    install(example["current_ratio"])
    results = extract_curve(SWEEP)
    values = {result.name: result.value for result in results}
    assert values["ion_ioff"] == pytest.approx(values["ion"] / values["ioff"])
    assert table.plug_in_results() == ["ion_ioff"]
    console = Console(width=100, record=True)
    print_results(results, console)
    assert "Ion/Ioff" in console.export_text()
    sections = report_tables.sections(results, report_tables.Notes())
    assert ("Ion/Ioff", "") in [heading for each in sections for heading in each.headings]
    plot = views.build("ion_ioff-vs-L", [SWEEP], results)
    assert plot.y.log and list(plot.series[0].y) == [values["ion_ioff"]]


@pytest.mark.parametrize(
    ("takes", "apply", "name", "reason"),
    [
        ("transfer", lambda *_: 1 / 0, "mine", "ZeroDivisionError"),
        ("transfer", lambda *_: sys.exit(3), "mine", "SystemExit"),
        ("transfer", lambda *_: [("mine", 0.4)], "mine", "expected an Estimate"),
        ("transfer", lambda *_: [("mine", Estimate(None))], "mine", "TypeError"),
        ("transfer", lambda *_: [("typo", Estimate(0.4))], "typo", "does not declare"),
        (lambda catalog: catalog.nothing, lambda *_: [], "mine", "AttributeError"),
    ],
)
def test_a_faulty_method_is_a_refusal(install, takes, apply, name, reason):
    before = [(result.name, result.value) for result in extract([SWEEP])]
    install(method(takes, MINE)(apply))
    *others, refusal = results = extract([SWEEP])
    assert [(result.name, result.value) for result in others] == before
    assert (refusal.name, refusal.value) == (name, None) and reason in refusal.warnings[0]
    print_results(results, Console(quiet=True))


def test_a_plug_in_cannot_redefine_a_result(install, caplog):
    install(method("transfer", Quantity("ss", "A"))(lambda *_: [("ss", Estimate(1.0))]))
    assert [result.unit for result in extract([SWEEP]) if result.name == "ss"] == ["V/dec"]
    assert "'theirs' is left out" in caplog.text
