"""What programs may rely on. A name, argument or flag may be added here, but never removed."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import fetrig
from fetrig import methods
from tests.rehearsal import DEVICE

SIGNATURES = {
    "load": ["path", "facts"],
    "extract": ["paths", "windows", "facts"],
    "measure": ["out", "device", "bench", "sim", "on_fault", "define", "gui", "resume"],
    "command": ["words"],
}


def test_the_top_level_has_the_documented_names_and_arguments():
    classes = {"Curve", "Run", "Result", "FetrigError", "InputError"}
    assert {*classes, *SIGNATURES, "__version__"} <= set(fetrig.__all__)
    assert all(getattr(fetrig, name) for name in fetrig.__all__)
    for name, arguments in SIGNATURES.items():
        assert list(inspect.signature(getattr(fetrig, name)).parameters) == arguments


def test_help_imports_nothing_heavy():
    code = (
        "import sys, fetrig.app.cli.main; print(*{'numpy', 'pandas', 'PyQt6'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()


def test_bad_input_raises_an_input_error(tmp_path):
    for call, message in (
        (lambda: fetrig.load(tmp_path / "none"), "none"),
        (lambda: fetrig.load(tmp_path, Width=1), "unknown option 'Width'"),
        (lambda: fetrig.extract(tmp_path, L="1 V"), "L: .*does not fit"),
        (lambda: fetrig.measure(tmp_path / "run", DEVICE).__enter__(), "bench or sim"),
        (lambda: fetrig.command("show", "--jsno"), "--jsno"),
        (lambda: fetrig.command("show", tmp_path / "none"), "status 2"),
    ):
        with pytest.raises(fetrig.InputError, match=message):
            call()


def test_every_public_method_is_documented_and_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs/methods/README.md").read_text(encoding="utf-8")
    for name in methods.__all__:
        assert getattr(methods, name).__doc__ and f"`{name}`" in manual, name
