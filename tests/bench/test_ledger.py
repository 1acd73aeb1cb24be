"""Ramping down from a ledger alone, as the guardian and `fetrig safe` do."""

import contextlib
import struct

import numpy as np
import pytest

from fetrig.app.simulation import in_process
from fetrig.bench.instruments import Instruments
from fetrig.bench.safety.ledger import Ledger, LedgerEntry, read_ledgers
from fetrig.bench.safety.outputs import Outputs, open_ledgers
from fetrig.data.errors import InputError
from tests.processes import wait_for
from tests.rehearsal import Rehearsal, recipe
from tests.sequences.test_any_iv import (
    AMPS,
    ANALYZERS,
    KELVIN,
    SENSES,
    assert_gentle,
    iv,
    named,
    rehearse,
)


@contextlib.contextmanager
def process(rehearsal, folder):
    """The outputs of a process that ends without ramping down."""
    access = in_process(rehearsal.simulator, rehearsal.bench)
    instruments = Instruments(rehearsal.bench, access.clock, access.opener)
    outputs = Outputs(
        instruments, access.clock, open_ledgers(instruments, folder), print, lambda: None
    )
    with contextlib.closing(instruments), contextlib.closing(outputs):
        yield outputs


def wire(outputs, rehearsal):
    outputs.wire(rehearsal.bench.setup("iv").sources(), rehearsal.plan.specimens[0].limits)


def test_it_keeps_whole_names_the_mode_and_the_order(tmp_path):
    entry = LedgerEntry("the_second_split_gate_of_the_dot", 0.05, 0.05, 0.1, 2.0, 601, "current")
    channel = "a channel with quite a long name"
    with contextlib.closing(Ledger(tmp_path / "a-b.ledger")) as ledger:
        ledger.switch_on(channel, entry)
        ledger.note(channel, 0.7, -1e-3)
    with contextlib.closing(Ledger(tmp_path / "a-b.ledger")) as ledger:
        assert ledger.entries() == {channel: entry._replace(volts=0.7, amps=-1e-3)}


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_current_is_ramped_down_by_another_process(tmp_path, analyzer):
    text = named(KELVIN, iv({"i_hi": AMPS}, SENSES))
    rehearsal = rehearse(tmp_path, "kelvin", text, analyzer, resistance=1500)
    with process(rehearsal, tmp_path) as crashed:
        wire(crashed, rehearsal)
        crashed.choose_modes(currents=["hi"])
        crashed.set(i_hi=-1e-3)
    assert rehearsal.volts[-1][0] == pytest.approx(-1.54)
    with process(rehearsal, tmp_path) as guardian:
        assert "analyzer.SMU1 at -1 mA" in guardian.describe()
        guardian.shut_down(patience=0)
    assert_gentle(rehearsal)


def test_the_guardian_ramps_a_current_down_after_a_kill(serve):
    served = serve("--speed", 10, "--set", "resistance=1500", source="kelvin")
    run = served.run(named(KELVIN, iv({"i_hi": AMPS}, SENSES, hold=3600)))
    wait_for(lambda: served.level(0) < -1.539)
    run.kill()
    wait_for(lambda: np.isnan(served.volts()[-1]).all())
    assert np.abs(np.diff(np.nan_to_num(served.volts()), axis=0)).max() <= 0.1 + 1e-9
    header = (served.folder / "witness.csv").read_text(encoding="ascii").splitlines()[0]
    assert header == "t,v_hi,v_lo,v_sense_hi,v_sense_lo"


def test_a_ledger_of_format_1_is_ramped_down_drain_first(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe())
    with process(rehearsal, tmp_path) as crashed:
        wire(crashed, rehearsal)
        crashed.set(vg=1.0, vd=0.5)
        file = crashed.ledgers["analyzer"].path
    slots = [(b"SMU1", b"gate", 1.0, 1e-6), (b"SMU2", b"drain", 0.5, 0.01)]
    slots += [(b"SMU3", b"source", 0.0, 0.012), (b"SMU4", b"body", 0.0, 1e-3)]
    packed = b"".join(struct.pack("<16s8sdddd", *slot, 0.1, np.inf) for slot in slots)
    file.write_bytes(b"fetrig ledger 1\n" + packed.ljust(16 * 56, b"\0"))
    assert [e.volts for e in read_ledgers(tmp_path)[file.stem.split("-")[0]]] == [1, 0.5, 0, 0]
    start = len(rehearsal.volts)
    with process(rehearsal, tmp_path) as guardian:
        assert "unknown" not in guardian.describe()
        guardian.shut_down(patience=0)
    rehearsal.assert_gentle()
    assert all(gate == 1 for gate, drain, *_ in rehearsal.volts[start:] if drain > 0)


def test_each_step_of_a_curve_is_held_to_the_limits_and_noted(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe())
    with process(rehearsal, tmp_path) as outputs:
        wire(outputs, rehearsal)
        with pytest.raises(InputError, match="vd"):
            outputs.stepping("vg", {"vd": 1.3})
        step_to = outputs.stepping("vg", {"vd": 0.5})
        step_to(1.0)
        for beyond in (1.6, -1.6, np.nan):
            with pytest.raises(InputError, match="vg"):
                step_to(beyond)
        outputs.zero()
        step_to(0.8)
        noted = {e.terminal: e.volts for e in outputs.ledgers["analyzer"].entries().values()}
    assert (noted["gate"], noted["drain"]) == (0.8, 0.5) == tuple(rehearsal.volts[-1][:2])
    assert np.nanmax(np.abs(np.array(rehearsal.volts, float))) == 1.0
