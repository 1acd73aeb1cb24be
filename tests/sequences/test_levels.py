"""Values that an instrument cannot take, cannot resolve, or that suit another device."""

import re
from pathlib import Path

import numpy as np
import pytest

from fetrig.analysis.extraction import extract
from fetrig.app.dry_run import dry_run
from fetrig.app.simulation import simulated_bench
from fetrig.data.errors import InputError
from fetrig.sequences.cautions import wrong_polarity
from fetrig.sequences.measure import Measure
from fetrig.sequences.plan import parse_plan
from fetrig.sequences.recipe import parse_recipe
from fetrig.settings.document import Document
from tests.rehearsal import (
    SPLIT_CV,
    TRANSFER,
    Rehearsal,
    bench_with,
    complete,
    logged,
    own_cv_unit,
    recipe,
    runs_of,
)

ROOT = Path(__file__).parents[2]
WIDE = {"vg": [-300, 300], "vd": [-300, 300], "vb": [-300, 300]}
OWN = {"sweep": "instrument"}
OUTPUT = {"kind": "output", "vd": [0, 0.5, 1], "vg": 1}
NOISE = {"kind": "noise", "vd": 0.05, "vg": 0.6, "band": [100, 1000], "averages": 2}
FINE_CV = SPLIT_CV | {"vg": {"start": 0.4, "stop": 0.41, "step": "0.4 mV"}}


def case(key, *measure, analyzer=None, bench=None, limits=None, **tables):
    text = recipe(*measure, limits=WIDE | (limits or {}), **tables)
    return pytest.param(key, text, bench or (lambda tables: None), analyzer, id=key)


@pytest.mark.parametrize(
    ("key", "text", "change", "analyzer"),
    [
        case("device.limits.id", limits={"id": 5}),
        case("device.limits.ig", limits={"ig": "1 pA"}),
        case("device.limits.ib", limits={"ib": 0.2}, analyzer="hp-4155a"),
        case("device.limits.id", OUTPUT | {"vd": [0, 30]}, limits={"id": 0.05}),
        case("device.limits.id", limits={"id": 5}, devices=[{"name": "A"}, {"name": "B"}]),
        case("devices[2].limits.id", devices=[{"name": "A"}, {"name": "B", "limits": {"id": 5}}]),
        case("measure[2].vb", TRANSFER, OUTPUT | {"vb": -101}, analyzer="hp-4156b"),
        case("measure[1].vd", NOISE | {"vd": 6}),
        case("measure[1].vg", SPLIT_CV | {"vg": [0, 41]}),
        case("measure[1].frequency", SPLIT_CV | {"frequency": 10}),
        case("measure[1].amplitude", SPLIT_CV | {"amplitude": 0.5}, bench=own_cv_unit),
        case("measure[2].vg", TRANSFER, FINE_CV | OWN),
        case("measure[2].hold", TRANSFER, SPLIT_CV | OWN | {"hold": 31}),
        case("measure[1].delay", SPLIT_CV | OWN | {"delay": 1000}, bench=own_cv_unit),
        case("measure[1].delay", TRANSFER | OWN | {"delay": 7}),
        case("measure[1].hold", TRANSFER | OWN | {"hold": 700}, analyzer="hp-4156b"),
        case("measure[1].vd", OUTPUT | OWN | {"vd": [0, 0.1, 1]}, analyzer="hp-4156b"),
        case("temperature.points", temperature={"points": [300, 900]}),
        case("temperature.at_end", temperature={"points": [300], "at_end": 900}),
        case("temperature.to", temperature={"from": 300, "to": 900, "every": 100, "rate": 0.1}),
        case("temperature.rate", temperature={"points": [300], "rate": "0.01 K/min"}),
    ],
)
def test_a_value_beyond_the_instrument_is_reported_at_its_key_and_line(
    tmp_path, key, text, change, analyzer
):
    rehearsal = Rehearsal(tmp_path, text, bench=bench_with(change, analyzer))
    with pytest.raises(InputError) as raised:
        rehearsal.run()
    line, named = re.match(r"recipe.toml, line (\d+): (\S+): ", str(raised.value)).groups()
    assert named == key
    assert re.match(rf"(\[measure\.)?{key.split('.')[-1]}\b", text.split("\n")[int(line) - 1])
    rehearsal.assert_never_biased()
    assert not rehearsal.path.exists()


def mirrored(measure):
    def negated(value):
        if isinstance(value, dict):
            return {key: -volts for key, volts in value.items()}
        return (-np.array(value)).tolist()

    return {key: negated(v) if key in ("vg", "vd") else v for key, v in measure.items()}


def forecast_of(text, name="recipe.toml", analyzer=None):
    return dry_run(parse_plan(Document(name, text)), simulated_bench(analyzer=analyzer), None)


@pytest.mark.parametrize("measure", [TRANSFER, OUTPUT, SPLIT_CV, NOISE], ids=lambda m: m["kind"])
@pytest.mark.parametrize("polarity", ["n", "p"])
def test_the_other_polaritys_biases_get_a_caution_in_the_dry_run(measure, polarity):
    wrong = measure if polarity == "p" else mirrored(measure)
    text = recipe(wrong, device={"polarity": polarity}, limits={"vd": [-1, 1]})
    assert f"Warning: measure[1]: D1 is {polarity}-channel, but" in forecast_of(text).describe()


def test_a_run_gives_the_caution_once_before_any_bias_and_goes_on(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(TRANSFER | {"vb": [0, 0]}, device={"polarity": "p"}))
    run = rehearsal.run()
    (caution,) = [event for event in run.log if "p-channel" in event.text]
    assert "vd goes to +0.05 V and vg goes to +1.2 V" in caution.text
    first_bias = np.flatnonzero(np.nan_to_num(rehearsal.volts).any(axis=1))[0]
    assert caution.t < rehearsal.times[first_bias] and run.status == "finished"


def test_a_script_gets_the_caution_too():
    script = (
        "device = {'polarity': 'p'}\n"
        "def sequence(run):\n"
        "    for _ in range(2): run.transfer(vg=[0, 1], vd=0.05)\n"
    )
    (caution,) = [w for w in forecast_of(script, "script.py").warnings if "p-channel" in w]
    assert caution.startswith("run.transfer: ")


@pytest.mark.parametrize(
    "path",
    [
        *sorted(ROOT.glob("examples/*.toml")),
        *(ROOT / f"fetrig/app/templates/{name}.toml" for name in ("demo", "recipe")),
        *(ROOT / f"../shared/recipes/{name}.toml" for name in ("cooldown", "lengths", "transfer")),
    ],
    ids=lambda path: path.stem,
)
def test_sound_recipes_get_no_caution(path):
    if not path.exists():
        pytest.skip("the shared recipes are not here")
    parsed = parse_recipe(Document.read(path))
    for specimen in parsed.specimens:
        for measure in parsed.measure:
            biases = measure.for_device(specimen).polarized_biases()
            assert not list(wrong_polarity(specimen, biases))


def test_sweeps_that_rightly_go_the_other_way_get_no_caution():
    depleting = {"vg": {"start": -1.5, "stop": 0.3, "step": 0.3}}
    for text in (
        recipe(TRANSFER | depleting, device={"kind": "junctionless"}),
        recipe(SPLIT_CV | depleting | {"parts": "cgb"}),
    ):
        assert "-channel" not in forecast_of(text).describe()


def seen(rehearsal, column):
    return runs_of(np.nan_to_num(rehearsal.volts)[:, column].tolist())


def test_c_v_in_steps_finer_than_the_meters_stores_the_levels_applied(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(FINE_CV))
    run = rehearsal.run()
    stored = run.sweeps[0].columns["vg"].tolist()
    assert len(stored) == 26 and runs_of(stored) == [v for v in seen(rehearsal, 0) if v >= 0.4]
    assert "vg has steps of 400 µV" in logged(run, "warning")[0]
    assert "26 values give only 11 different levels" in forecast_of(recipe(FINE_CV)).describe()


def test_a_curve_with_repeated_levels_gives_the_same_capacitance(tmp_path):
    def results(step):
        vg = [
            {"start": -0.2, "stop": 0.38, "step": 0.02},
            {"start": 0.4, "stop": 0.42, "step": step},
        ]
        vg.append({"start": 0.44, "stop": 1.3, "step": 0.02})
        (folder := tmp_path / str(step)).mkdir()
        run = Rehearsal(folder, recipe(SPLIT_CV | {"vg": vg}, device={"L": "10 um"})).run()
        return {r.name: r.value for r in extract(run.sweeps) if r.value is not None}

    fine, resolved = results(4e-4), results(1e-3)
    assert resolved and fine == pytest.approx(resolved, rel=0.03)


@pytest.mark.parametrize("mode", ["host", "instrument"])
@pytest.mark.parametrize("analyzer", ["keithley-4200", "hp-4155a", "hp-4156b"])
def test_i_v_stores_the_levels_applied_in_each_range(tmp_path, analyzer, mode):
    vg = {"start": 1.90004, "stop": 2.10064, "points": 5}
    measure = TRANSFER | {"vg": vg, "vd": 0.05004449, "vb": -20.50071, "sweep": mode}
    limits = {"vg": [0, 2.10064], "vb": [-21, 0], "ig": "1 mA", "max_step": 1}
    bench = simulated_bench(analyzer=analyzer)
    rehearsal = Rehearsal(tmp_path, recipe(measure, limits=limits), bench=bench)
    (sweep,) = complete(rehearsal.run())
    for vg in sweep.columns["vg"]:
        assert [vg, sweep.at["vd"], 0, sweep.at["vb"]] in rehearsal.volts
    assert max(seen(rehearsal, 0)) <= 2.10064


def test_a_meters_own_sweep_stores_its_levels_and_stays_in_the_limits(tmp_path):
    measure = SPLIT_CV | OWN | {"vg": {"start": 0.0004, "stop": 1.0006, "points": 8}}
    rehearsal = Rehearsal(tmp_path, recipe(measure, limits={"vg": [0, 1.0006]}))
    (sweep,) = complete(rehearsal.run())
    assert set(sweep.columns["vg"]) == set(seen(rehearsal, 0)) and sweep.columns["vg"][-1] == 1


def test_a_noise_bias_is_stored_as_applied(tmp_path):
    bench = simulated_bench(analyzer="hp-4156b")
    rehearsal = Rehearsal(tmp_path, recipe(NOISE | {"vg": 0.60004}), bench=bench)
    (spectrum,) = complete(rehearsal.run(), "noise")
    assert spectrum.at["vg"] == 0.6 and 0.6 in seen(rehearsal, 0)


def test_a_run_that_stored_the_levels_asked_for_still_resumes(tmp_path, monkeypatch):
    measure = FINE_CV | {"vb": [-0.00004, -0.10004], "hold": 60}
    bench = simulated_bench(analyzer="hp-4156b")
    rehearsal = Rehearsal(tmp_path, recipe(measure), bench=bench)
    with monkeypatch.context() as released:
        released.setattr(Measure, "applied", lambda self, session, specimen, bias, values: values)
        assert rehearsal.at(100, rehearsal.stop).run().status == "aborted"
    assert [sweep.at["vb"] for sweep in complete(rehearsal.run())] == [-0.00004, -0.1]
