"""Diodes and resistors, from runs and from tables, drawn and exported."""

import numpy as np
import pytest

from fetrig.analysis.extraction import extract
from fetrig.app import views
from fetrig.data.readers import read_file
from fetrig.data.writers.export import export
from tests.sequences.test_any_iv import AMPS, DIODE, KELVIN, SENSES, iv, named, rehearse

VOLTS = {"start": -0.5, "stop": 1.1, "step": "40 mV"}
CASES = {
    "diode": (
        named(DIODE, iv({"v_anode": VOLTS, "v_cathode": 0}, ["i_anode"])),
        {"i_sat": 2e-11, "r_series": 25},
    ),
    "kelvin": (named(KELVIN, iv({"i_hi": AMPS, "v_lo": 0}, SENSES)), {"resistance": 100}),
}


def values(sweeps):
    return {result.name: result.value for result in extract(sweeps)}


@pytest.mark.parametrize("preset", CASES)
def test_a_run_and_its_exports_give_the_presets_values(tmp_path, preset):
    text, truth = CASES[preset]
    rehearsal = rehearse(tmp_path, preset, text)
    rehearsal.run()
    run = read_file(rehearsal.path)
    found = values(run.sweeps)
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=0.05, abs=0)
    assert views.available(run.sweeps) == ["iv", "iv-log"]
    for layout in ("csv", "xlsx", "mdm"):
        (again,) = read_file(*export([run], tmp_path / layout, layout)).sweeps
        assert again.axis == run.sweeps[0].axis
        assert values([again]) == pytest.approx(found, rel=1e-6, abs=0)


@pytest.mark.parametrize(("heading", "sign"), [("Vg,Ig", 1), ("vd,ib", -1), ("v_a,i_a", -1)])
def test_a_table_gives_its_diode(tmp_path, heading, sign):
    i = np.logspace(-11, -2, 60)
    v = 1.5 * 0.025852 * np.log1p(i / 1e-12) + 10 * i
    rows = "\n".join(f"{sign * a},{b}" for a, b in zip(v, i, strict=True))
    (tmp_path / "d.csv").write_text(f"# T: 300 K\n{heading}\n{rows}\n")
    truth = {"ideality": 1.5, "i_sat": 1e-12, "r_series": 10}
    assert values(read_file(tmp_path / "d.csv").sweeps) == pytest.approx(truth, rel=1e-3, abs=0)
