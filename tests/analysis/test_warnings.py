"""Warnings and refusals have codes, and a bound prints as one everywhere."""

from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from fetrig.analysis.extraction import extract
from fetrig.app import display, views
from fetrig.app.cli.commands.extract import result_json
from fetrig.app.report import tables as report_tables
from fetrig.app.terminal.tables import print_results
from tests.analysis.transistors import Transistor

WHOLE = Transistor().transfer(np.linspace(-0.3, 1.5, 181), 0.05)


def cut_short(sweep, points):
    columns = {name: values[:points] for name, values in sweep.columns.items()}
    return replace(sweep, columns=columns, flags=sweep.flags[:points], complete=False)


def by_name(*sweeps):
    return {result.name: result for result in extract(sweeps)}


def test_a_whole_curve_has_no_bound_but_the_trap_density_and_the_on_off_ratio():
    bounds = {n: r.bound for n, r in by_name(WHOLE).items() if r.bound}
    assert bounds == {"dit": "upper", "on_off": "lower"}


@pytest.mark.parametrize("name", ["gm_max", "mu_fe", "ion"])
def test_a_sweep_cut_short_gives_lower_bounds_that_print_as_such(name):
    sweep = cut_short(WHOLE, 80)
    result = by_name(sweep)[name]
    assert result.value < by_name(WHOLE)[name].value
    assert result_json(result)["bound"] == "lower" and "incomplete" in result.warning_codes
    assert display.format_result(result).startswith("≥ ")
    console = Console(width=100, record=True)
    print_results([result], console)
    assert "≥ " in console.export_text()
    (table,) = report_tables.sections([result], report_tables.Notes())
    assert table.rows[0][-1].text.startswith("≥ ")
    assert "≥ " in views.fit_plot(result, [sweep]).title
    assert "lower bounds (≥)" in views.build(f"{name}-vs-L", [sweep], [result]).caption


def test_a_refusal_says_by_its_code_whether_a_fact_is_missing():
    results = by_name(replace(cut_short(WHOLE, 80), device=replace(WHOLE.device, W=None)))
    assert results["vth_cc"].warning_codes == ("missing_fact", "incomplete")
    assert results["vth_lin"].warning_codes == ("unsupported", "incomplete")
    row = result_json(results["vth_cc"])
    assert row["warning_codes"] == ["missing_fact", "incomplete"]
    assert [type(text) for text in row["warnings"]] == [str, str]
