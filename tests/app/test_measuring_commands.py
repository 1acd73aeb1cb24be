import contextlib
import csv
import json
import re
import socket
import sqlite3
import threading

import pytest

from fetrig.app.templates import template
from fetrig.app.terminal.live_run import TerminalListener
from fetrig.bench import compensation
from fetrig.bench.bench_file import parse_bench
from fetrig.data.errors import InputError
from fetrig.data.runfile import read_run
from fetrig.sequences.recipe import parse_recipe
from fetrig.settings.document import Document
from tests.rehearsal import SPLIT_CV, TRANSFER, assert_gentle, logged, recipe


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(tmp_path, fetrig_cli):
    def start(text, *options):
        (tmp_path / "r.toml").write_text(text, encoding="utf-8")
        return fetrig_cli("run", "r.toml", *options)

    return start


@pytest.mark.slow
@pytest.mark.windows
def test_without_a_screen_the_demo_runs_in_the_terminal_and_says_why(tmp_path, fetrig_cli):
    (tmp_path / "demo.fetrig").write_text("mine")
    done = fetrig_cli("demo")
    assert done.exit_code == 0 and "because there is no screen" in done.stderr
    assert "Vth" in done.stdout and (tmp_path / "demo.fetrig").read_text() == "mine"
    stored = read_run(tmp_path / "demo-2.fetrig")
    assert {sweep.kind for sweep in stored.sweeps} == {"transfer", "cv", "noise"}
    assert not logged(stored, "fault")


def test_what_init_writes_runs(tmp_path, fetrig_cli):
    assert fetrig_cli("init", "lab").exit_code == 0
    for plan in ("lab/recipe.toml", "lab/script.py"):
        done = fetrig_cli(
            "run", plan, "--sim", "inversion", "--like", "lab/bench.toml", "--out", f"{plan}.run"
        )
        assert done.exit_code == 0 and "Vth lin 0.44" in done.stderr and not done.stdout
    assert fetrig_cli("init", "lab").exit_code == 2


@pytest.mark.parametrize(
    ("name", "parse"), [("bench.toml", parse_bench), ("recipe.toml", parse_recipe)]
)
def test_the_commented_parts_of_the_templates_are_valid(name, parse):
    text = re.sub(r'(?m)^# (?=\[|[\w".]+ = )', "", template(name).text)
    assert parse(Document(name, text)) != parse(template(name))


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"dealy": 1}, "dealy"),
        ({"vd": "20 mA"}, "vd"),
        ({"vg": {"start": 0, "stop": 1, "step": 0}}, "step"),
        ({"vd": 5}, "vd"),
    ],
)
def test_a_bad_recipe_exits_2_names_the_key_and_applies_no_voltage(run, serve, change, key):
    served = serve()
    done = run(recipe(TRANSFER, TRANSFER | change), "--bench", served.bench, "--out", served.path)
    assert done.exit_code == 2 and re.search(
        rf"r\.toml, line \d+: measure\[2\].*{key}", done.stderr
    )
    assert len(served.volts()) == 1 and not served.path.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--sim", "inversion", "--out", "r.toml"], "exists"),
        (["--sim", "inversion", "--out", "nowhere/run"], "does not exist"),
        (["--sim", "inverson", "--out", "run"], "did you mean 'inversion'"),
        (["--sim", "inversion", "--out", "run", "--set", "vht=1"], "did you mean 'vth'"),
        (["--sim", "inversion", "--out", "run", "--speed", "0"], "above zero"),
        (["--sim", "inversion"], "--out"),
        (["--bench", "missing.toml", "--out", "run"], "missing.toml"),
        (["--bench", "r.toml", "--out", "run"], "unknown key"),
    ],
)
def test_bad_options_exit_2_and_touch_nothing(tmp_path, run, options, message):
    done = run(recipe(), *options)
    assert done.exit_code == 2 and message in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == [recipe()]


def test_a_seed_repeats_a_run_exactly(tmp_path, run):
    for out, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(recipe(), "--sim", "inversion", "--seed", seed, "--out", out)
    a, b, c = (read_run(tmp_path / out).sweeps[0].columns["id"].tolist() for out in "abc")
    assert a == b != c


def test_a_simulated_run_that_failed_resumes_and_is_copied_when_it_ends(tmp_path, run, fetrig_cli):
    (tmp_path / "share").mkdir()
    done = run(
        recipe(),
        "--sim",
        "inversion",
        "--fault",
        "garbled@1.5s",
        "--out",
        "run",
        "--copy-to",
        "share",
    )
    assert done.exit_code == 1 and "fetrig resume run" in done.stderr
    assert read_run(tmp_path / "share" / "run").status == "failed"
    assert fetrig_cli("resume", "run").exit_code == 0
    assert [sweep.complete for sweep in read_run(tmp_path / "run").sweeps] == [False, True]


def test_a_stored_run_replays_within_its_data_and_refuses_beyond(tmp_path, run):
    run(recipe(), "--sim", "inversion", "--out", "first")
    assert (
        run(recipe(), "--sim", "first", "--analyzer", "hp-4156b", "--out", "again").exit_code == 0
    )
    first, again = (read_run(tmp_path / out).sweeps[0].columns["id"] for out in ("first", "again"))
    assert again == pytest.approx(first, rel=1e-3, abs=2e-12)
    further = TRANSFER | {"vg": {"start": 1, "stop": 1.4, "step": 0.1}}
    done = run(recipe(further), "--sim", "first", "--out", "beyond")
    assert done.exit_code == 1 and "covers only Vg" in done.stderr
    assert read_run(tmp_path / "beyond").sweeps[0].columns["vg"].max() == 1.2


@pytest.mark.parametrize("analyzer", ["keithley-4200", "hp-4155a", "hp-4156b"])
@pytest.mark.parametrize("polarity", ["n", "p"])
@pytest.mark.parametrize("step", [0.05, 0.01])
def test_real_transistors_replayed_through_each_analyzer(
    run, fetrig_cli, reference_data, analyzer, polarity, step
):
    with (reference_data / "measured" / "expected.tsv").open(encoding="utf-8") as file:
        pattern = rf"SG13_{polarity}mos~W10u0_L0u13_.*idvg~300K"
        (row,) = (r for r in csv.DictReader(file, delimiter="\t") if re.search(pattern, r["path"]))
    sign = 1 if polarity == "n" else -1
    transfer = TRANSFER | {
        "vg": {"start": -0.5 * sign, "stop": 1.35 * sign, "step": step},
        "vd": 0.05 * sign,
    }
    text = recipe(transfer, device={"polarity": polarity, "L": "0.13 um"})
    source = reference_data / "measured" / row["path"]
    assert run(text, "--sim", source, "--analyzer", analyzer, "--out", "run").exit_code == 0
    found = {
        r["name"]: r["value"] for r in json.loads(fetrig_cli("extract", "run", "--json").stdout)
    }
    assert found["vth_lin"] == pytest.approx(float(row["Vth_elr_V"]), abs=0.02)
    assert found["vth_cc"] == pytest.approx(float(row["Vth_cc_V"]), abs=0.01)
    assert found["ss"] == pytest.approx(float(row["SS_mV_dec"]) / 1000, abs=0.008)


def test_a_dry_run_foretells_the_simulated_run(tmp_path, run):
    noise = {"kind": "noise", "vg": 0.8, "vd": 0.02, "averages": 20}
    text = recipe(TRANSFER, noise, SPLIT_CV, temperature={"points": [300, 280], "rate": "5 K/min"})
    forecast = json.loads(run(text, "--dry-run", "--json").stdout)
    assert [path.name for path in tmp_path.iterdir()] == ["r.toml"]
    run(text, "--sim", "inversion", "--out", "run")
    stored = read_run(tmp_path / "run")
    assert forecast["seconds"] == pytest.approx(stored.log[-1].t, rel=0.2)
    assert [text for _, text in forecast["questions"]] == logged(stored, "question")
    assert forecast["terminals"]["gate"] == {"low": -0.2, "high": 1.3, "jump": 0.1}
    assert sum("no compliance" in warning for warning in forecast["warnings"]) == 2


def test_a_dry_run_suits_any_device_and_states_an_instruments_jump(run):
    back_gated = TRANSFER | {"vg": {"start": -40, "stop": 60, "step": 1}, "sweep": "instrument"}
    done = run(
        recipe(back_gated, limits={"vg": [-60, 60]}, screen={"min_on_off": 1e5}), "--dry-run"
    )
    assert done.exit_code == 0 and "jumps by up to 60 V" in done.stdout


@pytest.mark.slow
def test_a_served_bench_is_checked_probed_compensated_and_measured(
    run, serve, fetrig_cli, monkeypatch
):
    served = serve("--speed", 50, "--L", "10um")
    bench = "--bench", served.bench
    checked = fetrig_cli("check", *bench)
    assert checked.exit_code == 0 and "KI4200A" in checked.stdout and len(served.volts()) == 1
    assert "reads 1" in fetrig_cli("check", *bench, "--wiring").stdout.replace("999", "1")
    assert "not 2 kΩ" in fetrig_cli("check", *bench, "--wiring", "--ohms", "2kohm").stderr
    verdicts = [fetrig_cli("probe", *bench, "--count", 1, "--vg", vg).stdout for vg in (-0.2, 1)]
    assert [line.split()[-1] for line in verdicts] == ["open", "contact"]
    cv = recipe(SPLIT_CV | {"compensation": "required"}, device={"L": "10 um"})
    assert run(cv, *bench, "--out", "early").exit_code == 2
    assert fetrig_cli("compensate", *bench, "--setup", "cgc").exit_code == 0
    assert run(cv, *bench, "--out", served.path).exit_code == 0
    (sweep,) = served.stored().sweeps
    assert (
        not sweep.warnings
        and abs(sweep.columns["cgc"][0]) < 20e-15 < 2.5e-12 < sweep.columns["cgc"][-1]
    )
    monkeypatch.setattr(compensation, "_STALE_AGE", compensation.timedelta(0))
    assert "is stale" in run(cv, *bench, "--out", "late").stderr
    assert_gentle(served.volts(), vb=(0, 0.05))


def test_check_finds_swapped_cables(serve, fetrig_cli):
    served = serve("--speed", 50)
    text = served.bench.read_text()
    served.bench.write_text(text.replace("gate = 1\ndrain = 2", "gate = 2\ndrain = 1"))
    done = fetrig_cli("check", "--bench", served.bench, "--wiring")
    assert done.exit_code == 1 and "from the gate, not from the drain" in done.stderr


def test_a_silent_instrument_gets_hints_and_a_transcript(tmp_path, run, fetrig_cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"TCPIP0::127.0.0.1::{closed.getsockname()[1]}::SOCKET"
        text = template("bench.toml").text.replace('"GPIB0::17::INSTR"', f'"{address}"')
        (tmp_path / "bench.toml").write_text(f'visa_library = "@py"\n{text}')
        done = fetrig_cli("check", "--bench", "bench.toml", "--transcript", "bus.txt")
        assert run(recipe(), "--bench", "bench.toml", "--out", "run").exit_code == 1
    assert done.exit_code == 1 and "start KXCI" in done.stdout
    assert address in (tmp_path / "bus.txt").read_text() and not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"analyzer.SMU2" = 2', '"analyzer.SMU2" = 1', "matrix.inputs.analyzer.SMU2"),
        ("::SOCKET", "::SOKET", "instruments.analyzer.resource"),
    ],
)
def test_a_mistake_in_a_bench_file_is_named(old, new, key):
    with pytest.raises(InputError, match=key):
        parse_bench(Document("b.toml", template("simulated-bench.toml").text.replace(old, new)))


def test_a_dry_run_does_not_fail_for_what_only_the_real_bench_and_device_have(run):
    text = recipe(
        SPLIT_CV | {"compensation": "required"},
        device={"L": "8 nm"},
        screen={"min_on_off": 1e12},
        temperature={"points": [2]},
    )
    assert run(text, "--dry-run").exit_code == 0


def test_a_simulated_4156_has_its_interlock_closed(run):
    text = recipe(TRANSFER | {"vb": -50}, limits={"vb": [-50, 0], "max_step": 10})
    assert run(text, "--dry-run", "--analyzer", "hp-4156b").exit_code == 0


def test_a_witness_never_replaces_a_users_file(tmp_path, fetrig_cli):
    (tmp_path / "data.csv").write_text("vg,id")
    done = fetrig_cli("sim", "inversion", "--write-bench", "b.toml", "--witness", "data.csv")
    assert (done.exit_code, (tmp_path / "data.csv").read_text()) == (2, "vg,id")


def test_a_run_that_lost_its_log_resumes_with_a_warning(tmp_path, run, fetrig_cli):
    run(recipe(), "--sim", "inversion", "--fault", "cut@1.5", "--out", "run")
    with contextlib.closing(sqlite3.connect("run", isolation_level=None)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("""UPDATE run SET value = '"running"' WHERE key = 'status'""")
        connection.execute("UPDATE run SET value = '0' WHERE key = 'file'")
    done = fetrig_cli("resume", "run")
    assert done.exit_code == 0 and "'-wal' file was missing" in done.stderr


def test_a_failed_extraction_does_not_end_the_run(run, monkeypatch):
    monkeypatch.setattr("fetrig.app.terminal.live_run.extract_curve", lambda sweep: 1 / 0)
    done = run(recipe(), "--sim", "inversion", "--out", "run")
    assert done.exit_code == 0 and "extraction failed" in done.stderr


@pytest.mark.timeout(300)
def test_a_terminal_that_is_held_up_does_not_hold_the_run_up(monkeypatch):
    released, written = threading.Event(), []
    terminal = TerminalListener()
    monkeypatch.setattr(terminal, "_write", lambda line: released.wait() and written.append(line))
    with terminal.showing():
        terminal.say("one")
        terminal.say("two")
        released.set()
    assert list(map(str, written)) == ["one", "two"]


def test_a_state_folder_that_takes_no_file_gives_a_message(tmp_path, fetrig_cli, monkeypatch):
    (tmp_path / "state" / "claims.lock").mkdir(parents=True)
    monkeypatch.setenv("FETRIG_STATE_DIR", str(tmp_path / "state"))
    (tmp_path / "b.toml").write_text("[instruments]")
    done = fetrig_cli("check", "--bench", "b.toml")
    assert done.exit_code == 1 and "FETRIG_STATE_DIR" in done.stderr
