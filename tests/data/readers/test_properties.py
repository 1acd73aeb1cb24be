import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fetrig.data.errors import InputError
from fetrig.data.writers.json import dataset_json
from tests import lab_files

SAMPLES = ["TABLE", "MDM", "HP4155", "HP4294A", "STATUS_LETTERS", "CLARIUS"]
SAMPLES += ["EASYEXPERT", "EASYEXPERT_CV", "EASYEXPERT_FLAT", "EASYEXPERT_SHORT"]
SCRAPS = [b"", b"\n", b",", b"\t", b'"', b"#", b"-", b"0", b"nan", b"1e999", b"9" * 30, b"\xff"]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 40), st.sampled_from(SCRAPS) | st.binary(max_size=4)),
    min_size=1,
    max_size=4,
)


def mangled(content, edits):
    data = content.encode("utf-8") if isinstance(content, str) else content
    for where, length, scrap in edits:
        start = int(where * len(data))
        data = data[:start] + scrap + data[start + length :]
    return data


def assert_sound_or_refused(read, data, file="sample.dat", **hints):
    try:
        dataset = read(data, file, **hints)
    except InputError as error:
        assert file in str(error)
        return
    json.dumps(dataset_json(dataset), allow_nan=False)
    for sweep in dataset.sweeps:
        assert {len(values) for values in sweep.columns.values()} <= {len(sweep)}
        assert np.isfinite(list(sweep.at.values())).all()
        assert sweep.flags[np.isnan(sweep.columns.get("id", np.zeros(len(sweep))))].all()


@pytest.mark.parametrize("sample", SAMPLES)
@given(edits=EDITS)
def test_mangled_bytes_give_a_sound_dataset_or_a_message(read, sample, edits):
    columns = lab_files.EASYEXPERT_ROLES if sample == "EASYEXPERT" else {}
    assert_sound_or_refused(read, mangled(getattr(lab_files, sample), edits), columns=columns)


@given(edits=EDITS, victim=st.sampled_from(["A.TXT", "A.X", "A.HDR"]))
def test_a_mangled_35670a_trace_gives_a_sound_dataset_or_a_message(read, tmp_path, edits, victim):
    files = {"A.TXT": b"2.2e-03\r\n" * 8, "A.X": b"".join(b"%d\r\n" % f for f in range(0, 64, 8))}
    files["A.HDR"] = b'dataTitle "Pwr Spec"\nabscissa_deltaX 8\nwindow.windowBandWidth 3.8\n'
    files[victim] = mangled(files[victim], edits)
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    assert_sound_or_refused(read, files["A.TXT"], "A.TXT")


@given(
    currents=st.lists(st.floats(-1, 1), min_size=12, max_size=12),
    separator=st.sampled_from([",", ";", "\t", " ", ", "]),
    decimal_comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    order=st.permutations(range(3)),
    step=st.sampled_from([0.001, 0.05, -0.05, 10.0]),
    case=st.sampled_from([str.upper, str.lower]),
)
def test_any_table_gives_back_the_numbers_that_were_written(
    read, currents, separator, decimal_comma, encoding, order, step, case
):
    rows = [[index % 4 * step, 0.05 * (1 + index // 4), i] for index, i in enumerate(currents)]
    mark = "," if decimal_comma and "," not in separator else "."
    cells = [[case(name) for name in ("Vg(V)", "Vd(V)", "Id(A)")]]
    cells += [[repr(value).replace(".", mark) for value in row] for row in rows]
    text = "".join(separator.join(row[index] for index in order) + "\r\n" for row in cells)
    sweeps = read(text.encode(encoding)).sweeps
    assert [sweep.at["vd"] for sweep in sweeps] == [0.05, 0.1, 0.15]
    assert np.concatenate([sweep.columns["id"] for sweep in sweeps]).tolist() == currents
