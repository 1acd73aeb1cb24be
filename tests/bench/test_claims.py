"""Who holds a bench, as its holder, its guardian and an onlooker see it."""

import contextlib
from pathlib import Path

import pytest

from fetrig.app.gui.output_state import UNKNOWN, survey
from fetrig.app.simulation import simulated_bench
from fetrig.bench.bench_file import load_bench
from fetrig.bench.safety import claim as claims
from fetrig.bench.safety.claim import claim, holder_of, purpose_of, read_holders
from fetrig.bench.safety.ledger import Ledger, LedgerEntry, ledger_path
from fetrig.bench.state_folder import state_path

BENCH = simulated_bench()


@pytest.mark.windows
def test_a_claim_is_released_and_a_stop_is_heard_while_their_files_are_being_read(monkeypatch):
    def refuse(file, missing_ok=False):  # as Windows does
        raise PermissionError(file)

    monkeypatch.setattr(claims, "_READER_PATIENCE", 0.0)
    with contextlib.ExitStack() as readers:
        with claim(BENCH, "a notebook") as mine:
            files = list(state_path().glob("*.claim"))
            files[0].with_suffix(".stop").touch()
            for file in (*files, files[0].with_suffix(".stop")):
                readers.enter_context(file.open("rb"))
            readers.enter_context(monkeypatch.context()).setattr(Path, "unlink", refuse)
            assert mine.take_stop_request()
        assert not read_holders()
    with claim(BENCH, "the next run") as mine:
        assert not mine.take_stop_request()


def test_looking_for_a_holder_takes_no_claim_that_would_turn_a_guardian_away():
    assert holder_of(BENCH) is None and not list(state_path().iterdir())
    with claim(BENCH, purpose_of("check")):
        assert not holder_of(BENCH).may_bias
    with claim(BENCH, purpose_of("probe"), only=["analyzer"]):
        assert holder_of(BENCH).may_bias and len(read_holders()) == 1


def test_an_output_left_on_behind_an_adapter_is_traced_to_its_bench_file(tmp_path):
    file = tmp_path / "bench.toml"
    file.write_text(
        '[instruments.a]\nmodel = "hp-4156b"\nresource = "GPIB0::17::INSTR"\nprologix = "COM3"\n'
    )
    path = ledger_path(state_path(), load_bench(file).instruments["a"].resource, "HP4155")
    with contextlib.closing(Ledger(path)) as ledger:
        ledger.switch_on("SMU1", LedgerEntry("gate", 1.2, 1e-6, 0.1))
    (notice,) = survey([], [file], {})
    assert (notice.state, notice.levels, notice.bench) == (UNKNOWN, "Last set: gate 1.2 V.", file)
