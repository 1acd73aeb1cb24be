"""Nothing is combined across samples, stated or shown."""

from dataclasses import replace

import pytest
from rich.console import Console

from fetrig.analysis.extraction import extract
from fetrig.analysis.options import Options
from fetrig.analysis.pipeline import grouping
from fetrig.analysis.pipeline.grouping import Catalog, labelled
from fetrig.app.report.tables import Notes, summary
from fetrig.app.terminal.tables import print_results
from fetrig.app.views import legend
from fetrig.data.readers import Hints, read_paths
from tests.analysis.transistors import Transistor

LENGTHS = (0.2e-6, 0.5e-6, 1e-6)
STATED = [
    ({"sample": "A"}, {"sample": "B"}),
    ({"sample": "A"}, {}),
    ({"sample": "A", "die": (0, 0)}, {"sample": "A", "die": (0, -1)}),
    ({"tags": {"dose": "1"}}, {"tags": {"dose": "2"}}),
]


def curve(source, vt=0.45, vd=0.05, L=1e-6, T=300.0, id=1, **facts):
    sweep = Transistor(vt=vt, L=L, T=T, dibl=0.01).transfer(vd=vd, source=source, id=id)
    return replace(sweep, device=replace(sweep.device, **facts))


def capacitance(source, **facts):
    sweep = curve(source, **facts)
    columns = {"vg": sweep.columns["vg"], "cgc": sweep.columns["id"]}
    return replace(sweep, kind="cv", columns=columns, at={"T": 300.0})


def groups(grouper, sweeps, **options):
    """Each group's sources, with the codes of its warnings."""
    catalog = Catalog(sweeps, Options(**options))
    return {
        tuple(s.source for s in group.sweeps): {w.code.name for w in catalog.doubts(group.sweeps)}
        for group in grouper(catalog)
    }


def labels(sweeps):
    return [sweep.device.label for sweep in labelled(sweeps)]


@pytest.mark.parametrize(("first", "second"), STATED)
def test_no_group_spans_two_samples_dies_or_tags(first, second):
    one = curve("a", **first)
    for grouper, other in (
        (grouping.drain_series, curve("b", vd=1.0, **second)),
        (grouping.length_series, curve("b", L=2e-6, **second)),
        (grouping.temperature_series, curve("b", T=77.0, **second)),
        (grouping.cv_with_iv, capacitance("b", **second)),
    ):
        assert not groups(grouper, [one, other])
        assert groups(grouper, [one, replace(other, device=replace(one.device, L=other.device.L))])
    assert len(Catalog([], Options()).families([one, capacitance("b", **second)])) == 2


def test_a_pair_may_join_what_is_not_stated_to_differ():
    pair = (("cv", "iv"),)
    iv = curve("x/iv", sample="A")
    assert groups(grouping.cv_with_iv, [iv, capacitance("y/cv")], pair=pair) == {
        ("x/iv", "y/cv"): set()
    }
    assert not groups(grouping.cv_with_iv, [iv, capacitance("y/cv", sample="B")], pair=pair)


def test_two_runs_that_each_have_a_d1_give_each_its_own_dibl():
    sweeps = [curve("a.fetrig", vd=vd, id=n, name="D1") for n, vd in enumerate((0.05, 1.0), 1)]
    sweeps.append(curve("b.fetrig", vt=0.6, name="D1"))
    results = extract(sweeps)
    (dibl,) = (r for r in results if r.name == "dibl")
    (alone,) = (r for r in extract(sweeps[:2]) if r.name == "dibl")
    assert dibl.sources == ("a.fetrig",) and dibl.value == alone.value
    assert {r.device.label for r in results} == {"D1, run=a", "D1, run=b"}


def test_a_result_that_joins_runs_says_so_unless_they_state_their_sample():
    for facts, expected in (({}, True), ({"sample": "A"}, False)):
        sweeps = [curve("a.fetrig", **facts), curve("b.fetrig", vt=0.3, vd=1.0, **facts)]
        results = extract(sweeps)
        trusting = [r for r in results if "joined_on_trust" in r.warning_codes]
        assert ("dibl" in {r.name for r in trusting}) == bool(trusting) == expected
        assert all(len(r.sources) == 2 for r in trusting)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("{w}/300K/L{n}.csv", ["folder=A", "folder=C"]),
        ("data/{w}_L{n}_{count}.csv", ["file=A", "file=C"]),
        ("data/wafer{w}_L{n}.csv", ["wafer=A", "wafer=C"]),
        ("{w}-{n}.fetrig", ["run=A", "run=C"]),
    ],
)
def test_two_wafers_give_two_length_series(path, expected):
    sweeps = [
        curve(path.format(w=w, n=n, count=f"{ord(w)}{n}"), vt=vt, L=L)
        for w, vt in (("A", 0.45), ("C", 0.48))
        for n, L in enumerate(LENGTHS)
    ]
    sources = [sweep.source for sweep in sweeps]
    assert list(groups(grouping.length_series, sweeps)) == [(*sources[:3],), (*sources[3:],)]
    assert labels(sweeps)[::3] == expected


def test_folders_with_a_series_each_stay_apart_whatever_their_devices_are_called():
    sweeps = [
        curve(f"{w}/{L}", vt=vt, L=L, name=f"{w}{L}")
        for w, vt in (("A", 0.45), ("B", 0.5))
        for L in LENGTHS
    ]
    assert [len(group) for group in groups(grouping.length_series, sweeps)] == [3, 3]


def test_a_series_says_that_it_lacks_a_size_whose_runs_conflict():
    sweeps = [curve(f"r{n}.fetrig", L=L) for n, L in enumerate(LENGTHS)]
    sweeps += [curve("x.fetrig", L=5e-6), curve("y.fetrig", L=5e-6, vt=0.6)]
    assert list(groups(grouping.length_series, sweeps).values()) == [
        {"JOINED_ON_TRUST", "LEFT_OUT"}
    ]


def test_what_file_names_say_keeps_devices_apart_or_in_doubt():
    def pair(low, high):
        return groups(grouping.drain_series, [curve(low), curve(high, vd=1.0)])

    assert pair("idvg_lin_Vd50mV_01.csv", "idvg_sat_Vd1V_02.csv").popitem()[1] == set()
    assert pair("red_lin.csv", "blue_sat.csv").popitem()[1] == {"JOINED_ON_TRUST"}
    for low, high in (("D1_lin", "D2_sat"), ("n_lin", "n_lvt_sat"), ("chip 1", "chip 2")):
        assert not pair(low, high)


def test_repeats_that_agree_are_one_device_and_a_stated_sample_keeps_its_family():
    assert labels([curve("a/x.csv"), curve("b/x.csv")]) == ["", ""]
    sweeps = [
        curve("p", sample="A"),
        curve("q", vt=0.5, sample="A"),
        curve("r", L=2e-6, sample="A"),
    ]
    assert labels(sweeps) == ["p, A", "q, A", "A"]
    assert list(groups(grouping.length_series, sweeps)) == [("p", "q", "r")]


def test_differing_repeats_in_one_file_are_warned_of_and_all_tabled():
    sweeps = [curve("a"), curve("a", vt=0.6, id=2), curve("a", vd=1.0, id=3)]
    assert list(groups(grouping.drain_series, sweeps).values()) == [{"AMBIGUOUS"}]
    results = extract(sweeps)
    (table,) = summary(results, Notes())
    assert [row[table.keys - 1].text for row in table.rows] == ["#1", "#2"]
    console = Console(width=150, record=True)
    print_results(results, console)
    assert "#2" in console.export_text()


def test_tables_and_legends_name_the_samples():
    sweeps = [curve("a", sample="W7", die=(3, -2)), curve("b", vt=0.6, sample="W8", die=(3, -2))]
    results, console = extract(sweeps), Console(width=150, record=True)
    print_results(results, console)
    text = console.export_text()
    assert all(text.count(sample) >= 2 for sample in ("W7", "W8"))
    assert [row[0].text[:2] for row in summary(results, Notes())[0].rows] == ["W7", "W8"]
    key = legend.key_for(tuple(legend.facts_of(s.device, s.at) for s in sweeps))
    assert key.labels == ("W7", "W8") and "die (3, -2)" in key.caption


@pytest.mark.parametrize(
    ("folder", "count"), [("sky130-4k", 3), ("k4200-nmos", 3), ("k4200-mos2", 1)]
)
def test_measured_folders_hold_as_many_devices_as_were_measured(reference_data, folder, count):
    datasets = read_paths([reference_data / "measured" / folder], Hints()).datasets
    assert len({s.device for s in labelled(s for d in datasets for s in d.sweeps)}) == count
