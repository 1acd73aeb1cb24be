"""Naming a model: in `init`, in `check`, and wrongly."""

import pytest

from fetrig.app.cli.commands.check import _identify
from fetrig.app.simulation import Simulation, simulate, simulated_bench
from fetrig.app.templates.bench_text import bench_text
from fetrig.bench.bench_file import load_bench, parse_bench
from fetrig.bench.session import BenchListener, open_bench
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.drivers.models import analyzers, controllers
from fetrig.settings.document import Document


@pytest.mark.parametrize(
    ("analyzer", "controller"),
    [*((model, None) for model in analyzers()), *(("hp-4155a", model) for model in controllers())],
)
def test_check_identifies_what_init_writes(analyzer, controller, capsys):
    written = parse_bench(Document("bench.toml", bench_text([analyzer], controller)))
    assert len(set(written.setup("iv").wiring().values())) == 4
    assert len({entry.resource for entry in written.instruments.values()}) == len(
        written.instruments
    )
    access, _ = simulate(Simulation("inversion"), simulated_bench(written), Device())
    with open_bench(access, "check", BenchListener(lambda level, text: None)) as session:
        found = [_identify(session, name, quietly=False) for name in written.instruments]
        for port in written.setup("iv").sources().values():
            session.instruments.drivers[port.instrument].require_output(port.channel, 1, 1e-3)
    assert {entry["model"] for entry in found} == {analyzer, controller} - {None}
    for entry in found:
        number = entry["model"].rpartition("-")[2].upper()
        assert not entry["error"] and number in entry["identity"]
    assert ("SMU4: B1517A in slot 4" in capsys.readouterr().out) == (analyzer == "keysight-b1500")


@pytest.mark.parametrize(
    ("models", "ports"),
    [
        (["Keithley-2400"], "analyzer.SMU1 analyzer2.SMU1 analyzer3.SMU1 analyzer4.SMU1"),
        (
            ["keithley-2400", "keithley-2636"],
            "analyzer.SMU1 analyzer2.SMU1 analyzer2.SMU2 analyzer3.SMU1",
        ),
        (
            ["keysight-b1500", "keithley-2450"],
            "analyzer.SMU1 analyzer.SMU2 analyzer.SMU3 analyzer2.SMU1",
        ),
    ],
)
def test_init_writes_as_many_as_the_terminals_need(models, ports, fetrig_cli, tmp_path):
    assert fetrig_cli("init", tmp_path, *(f"--analyzer={model}" for model in models)).exit_code == 0
    assert list(load_bench(tmp_path / "bench.toml").setup("iv").wiring().values()) == ports.split()


@pytest.mark.parametrize(
    ("option", "wrong", "meant"),
    [("--analyzer", "b1500a", "keysight-b1500"), ("--controller", "ls340", "lakeshore-340")],
)
def test_init_writes_nothing_for_a_wrong_model(option, wrong, meant, fetrig_cli, tmp_path):
    done = fetrig_cli("init", tmp_path, option, wrong)
    assert done.exit_code == 2 and f"'{meant}'" in done.stderr and not list(tmp_path.glob("*.toml"))


@pytest.mark.parametrize(
    ("wrong", "meant"),
    [
        ("b1500a", "keysight-b1500"),
        ("b1505a", "keysight-b1500"),
        ("2400", "keithley-2400"),
        ("k2636b", "keithley-2636"),
        ("Keithley 2450", "keithley-2450"),
        ("agilent-4156c", "hp-4156c"),
        ("ls340", "lakeshore-340"),
        ("lakeshore-350", "lakeshore-3"),
        ("b2201a", "b2200a"),
    ],
)
def test_a_wrong_model_suggests_one_of_its_role(wrong, meant):
    text = f'[instruments.a]\nmodel = "{wrong}"\nresource = "GPIB0::1::INSTR"\n'
    with pytest.raises(InputError, match=f"did you mean '{meant}"):
        parse_bench(Document("bench.toml", text))


def test_what_is_cabled_as_an_smu_is_never_taken_for_a_matrix():
    text = bench_text().replace('"keithley-4200"', '"e5270b"')
    with pytest.raises(InputError, match="keysight-b1500") as raised:
        parse_bench(Document("bench.toml", text))
    assert "e5250a" not in str(raised.value)
    with pytest.raises(InputError, match="did you mean 'keithley-2636'"):
        simulated_bench(analyzer="2636B")
