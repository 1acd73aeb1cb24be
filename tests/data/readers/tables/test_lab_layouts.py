"""Tables as Origin, spreadsheets, LabVIEW and Keithley's programs save them."""

import pytest
from pytest import approx

from fetrig.data.errors import InputError
from fetrig.data.formats import origin
from fetrig.data.sweep import Flag

VG = (0, 0.5, 1, 1.5, 2, 2.5)


def rows(cells, separator=","):
    return "".join(separator.join(map(str, cells(vg))) + "\n" for vg in VG)


SHARED = rows(lambda vg: (vg, 2 * vg, 8 * vg))
PAIRS = rows(lambda vg: (vg, 2 * vg, vg, 8 * vg))


def peaks(dataset, condition="vd"):
    assert {len(sweep) for sweep in dataset.sweeps} == {len(VG)}
    return [(s.at.get(condition), approx(s.columns["id"][-1])) for s in dataset.sweeps]


@pytest.mark.parametrize("separator", [",", ", ", "\t"])
@pytest.mark.parametrize(
    ("text", "unit", "assumed"),
    [
        ("Vg,Id,Id\nV,uA,uA\n,Vd = 0.1 V,Vd = 1 V\n" + SHARED, 1e-6, False),
        ("Vg,Id,Id\nV,uA,uA\n,0.1 V,1 V\n" + SHARED, 1e-6, True),
        ("Vg,Id,Vg,Id\nV,uA,V,uA\n,Vd=100mV,,Vd=1V\n" + PAIRS, 1e-6, False),
        ("Vd=0.1V,,Vd=1V,\nVg,Id,Vg,Id\n" + PAIRS, 1, False),
        ("Vd (V),0.1,1\nVg,Id,Id\n" + SHARED, 1, False),
        ("Vg,Id (Vd=0.1V),Vg,Id (Vd=1V)\n" + PAIRS, 1, False),
        ("Vg,Id (V_DS=0.1V),Id (V_DS=1V)\n" + SHARED, 1, False),
        ("Vg,Id Vd=100 mV,Id Vd=1 V\nV,mA,mA\n" + SHARED, 1e-3, False),
        ("Vg,Id_Vd0.1,Id_Vd1\n" + SHARED, 1, False),
        ("Vg,Id_0p1V (uA),Id_1V (uA)\n" + SHARED, 1e-6, True),
        ("Vg,Vd = 0.1 V,Vd = 1 V\nV,uA,uA\n" + SHARED, 1e-6, True),
        ("Vg,Vd=0.1V (uA),Vd=1V (uA)\n" + SHARED, 1e-6, True),
        ("Vg\\Vd,0.1,1\n" + SHARED, 1, True),
    ],
    ids=lambda value: str(value).split("\n0,")[0],
)
def test_each_column_keeps_its_own_drain_bias(read, text, unit, assumed, separator):
    dataset = read(text.replace(",", separator))
    assert peaks(dataset) == [(0.1, 5 * unit), (1, 20 * unit)]
    assert not dataset.warnings
    assert all(bool(sweep.warnings) == assumed for sweep in dataset.sweeps)


def test_other_conditions_and_comments_stay_with_their_columns(read):
    assert peaks(read("T = 300 K,,T = 77 K\nVg,Id,Vg,Id\n" + PAIRS), "T") == [(300, 5), (77, 20)]
    assert peaks(read("Vd,Vg = 1 V,Vg = 2 V\n" + SHARED), "vg") == [(1, 5), (2, 20)]
    named = read("Vg,Id,Id\nV,A,A\n,as made,annealed\n" + SHARED).sweeps
    assert [sweep.device.tags["comment"] for sweep in named] == ["as made", "annealed"]


def test_the_export_for_origin_gives_back_its_curves_and_conditions(read):
    dataset = read("Vg,Id (Vd=1V),Id (Vd=2V)\n" + SHARED, T=77.0)
    ((_, content),) = origin.write(dataset)
    again = read(content)
    assert (peaks(again), peaks(again, "T")) == ([(1, 5), (2, 20)], [(77, 5), (77, 20)])


def test_a_unit_given_once_serves_the_later_columns_of_that_name(read):
    dataset = read("Vg,Id,Id\nV,uA,\n,Vd=1V,Vd=2V\n" + SHARED)
    assert peaks(dataset) == [(1, 5e-6), (2, 2e-5)]
    assert "uA is taken" in dataset.warnings[0]


def test_a_position_counts_the_files_columns_where_curves_stand_side_by_side(read):
    dataset = read("Vg\\Vd,0.1,1\n" + SHARED, columns={"vg": "1", "id": "2"})
    assert peaks(dataset) == [(0.1, 5), (1, 20)]


@pytest.mark.parametrize(
    "text", ["Vd=0.1V,Vd=1V\nVg,Id,Id\n" + SHARED, "Vd=0.1V Vd=1V\nVg Id Vg Id\n" + PAIRS]
)
def test_conditions_that_do_not_line_up_with_the_columns_are_refused(read, text):
    with pytest.raises(InputError, match=r"as in 'Id \(Vd=0.1V\)'"):
        read(text if "," in text.split("\n")[0] else text.replace(",", " "))


def table(gain, footer=""):
    return "Vg,Id\n" + rows(lambda vg: (vg, gain * vg)) + footer + "\n"


def test_a_fact_under_each_table_is_that_tables(read):
    dataset = read("W = 1 um\n" + "".join(table(2 * vd, f"Vd = {vd} V\n") for vd in (1, 2, 3)))
    assert (peaks(dataset), dataset.warnings) == ([(1, 5), (2, 10), (3, 15)], ())
    with pytest.raises(InputError, match="vd stands below some tables but not all"):
        read(table(1, "Vd = 1 V\n") + table(2) + table(3, "Vd = 3 V\n"))


LVM = "LabVIEW Measurement\t\nSeparator\tTab\nTime\t10:11:12.5\n***End_of_Header***\t\n"
SEGMENT = (
    "\t\nChannels\t2\t\t\nSamples\t6\t6\t\nY_Unit_Label\tVolts\tuA\t\nX0\t0.0E+0\t0.0E+0\t\n"
    "Delta_X\t1.0\t1.0\t\n***End_of_Header***\t\t\t\nX_Value\tVg\tId\tComment\n"
)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("timed", [True, False])
def test_labview_segments_are_curves_in_their_units(read, mark, timed):
    segments = (rows(lambda vg, k=k: (vg if timed else "", vg, k * vg), "\t") for k in (2, 8))
    text = LVM + "".join(SEGMENT + data.replace("\n", "\tfirst\n", 1) for data in segments)
    dataset = read(text.replace(".", mark), vd=1.0, file="a.lvm")
    assert (peaks(dataset), dataset.warnings) == ([(1, 5e-6), (1, 2e-5)], ())


def test_kickstart_pairs_each_smus_columns_and_its_statistics_are_no_points(read):
    text = (
        "General Settings\nName,SMU-1,SMU-2\nPoints,6,6\nLimit,0.1,0.1\n\n"
        "Index,SMU-1 Voltage (V),SMU-1 Current (A),SMU-2 Voltage (V),SMU-2 Current (A)\n"
        + rows(lambda vg: (int(2 * vg + 1), vg, 1e-12, 0.1, 2 * vg))
        + "".join(f"{name},1,1,1,1\n" for name in ("Min", "Max", "Mean", "StdDev", "CV"))
    )
    with pytest.raises(InputError, match="--column vg=NAME --column id=NAME"):
        read(text)
    assert peaks(read(text, columns={"vg": "SMU-1 Voltage", "id": "SMU-2 Current"})) == [(0.1, 5)]


def test_a_keithley_buffer_flags_the_readings_at_its_limit(read):
    text = "Style,Standard\nCount,6\nReading,Unit,Math,Terminal,Value,Unit,Source Limit\n" + rows(
        lambda v: (2 * v, "Amp DC", "F", "Front", v, "Volt DC", "T" if v > 2 else "F")
    )
    with pytest.raises(InputError, match="cannot tell which column"):
        read(text)
    (sweep,) = read(text, columns={"vd": "Value", "id": "Reading"}).sweeps
    assert (sweep.kind, list(sweep.flags)) == ("output", [0] * 5 + [Flag.COMPLIANCE])
