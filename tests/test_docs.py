"""The manual's commands and examples are run, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest

from fetrig.app.cli.main import cli
from fetrig.bench.bench_file import parse_bench
from fetrig.sequences.recipe import parse_recipe
from fetrig.settings.document import Document
from tests.manual import (
    ROOT,
    WALK_THROUGHS,
    commands_in,
    fenced,
    follow,
    simulated,
)

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Their commands need no file but those of `fetrig init`, and a trial run.
SELF_CONTAINED = ["README.md", "docs/first-run.md", "docs/bench.md", "docs/simulators.md"]
ANALYZER = '[instruments.analyzer]\nmodel = "hp-4156c"\nresource = "GPIB0::2::INSTR"'


def blocks(page, language=r"\w*"):
    return [body for tag, body in fenced(page) if re.fullmatch(language, tag)]


def commands(page, language=r"\w*"):
    return commands_in("".join(blocks(page, language)))


def pages_with(find):
    chosen = [page for page in PAGES if find(page)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    monkeypatch.chdir(tmp_path / "lab")


def words_and_numbers(line):
    parts = re.split(r"(\d+\.?\d*)", " ".join(line.replace("\\", "/").split()))
    return parts[::2], [float(number) for number in parts[1::2]]


def assert_it_prints(done, shown):
    """Each line that the page shows is printed. Its numbers are simulated, so they may vary."""
    assert done.exit_code == 0, done.stderr
    printed = [words_and_numbers(line) for line in done.output.splitlines()]
    for line in shown.splitlines():
        words, numbers = words_and_numbers(line)
        if line.strip() not in ("", "..."):
            assert (words, pytest.approx(numbers, rel=0.02)) in printed, (line, done.output)


@pytest.mark.parametrize("name", ["first-curve", "files-to-figure"])
def test_a_short_walk_through_prints_what_it_shows(name, fetrig_cli):
    for words, shown in follow(ROOT / f"docs/walk-throughs/{name}.md"):
        if words := simulated(words):
            assert_it_prints(fetrig_cli(*words), shown)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["first-curve", "cool-down"])
def test_every_command_of_a_walk_through_on_a_bench_works(name, fetrig_cli, serve):
    served = None
    for words, shown in follow(ROOT / f"docs/walk-throughs/{name}.md"):
        if simulated(words) is None:
            served = served or serve("--speed", 50, "--like", "bench.toml")
            words[words.index("--bench") + 1] = served.bench
            assert_it_prints(fetrig_cli(*words), shown)
        elif words[0] != "gui":
            assert_it_prints(fetrig_cli(*simulated(words)), shown)


@pytest.mark.slow
@pytest.mark.parametrize("page", SELF_CONTAINED)
def test_the_commands_of_a_page_work(page, fetrig_cli, serve):
    steps = commands(ROOT / page, "sh")
    if ["init"] not in steps:
        fetrig_cli("init")
    for words in steps:
        if "--bench" in words and "[simulation]" not in Path("bench.toml").read_text():
            shutil.copy(serve("--speed", 50).bench, "bench.toml")
        done = fetrig_cli(*words)
        assert done.exit_code == 0, (words, done.stderr)


@pages_with(commands)
def test_every_command_and_option_that_is_shown_exists(page):
    for name, *words in commands(page):
        command = cli.get_command(None, name)
        if words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words[0]]
        known = {option for parameter in command.params for option in parameter.opts}
        assert set(re.findall(r"(?<![\w-])--[\w-]+", " ".join(words))) <= known, (name, words)


@pages_with(commands)
def test_commands_are_quoted_for_cmd_and_powershell_too(page):
    for line in "".join(blocks(page)).splitlines():
        if line.startswith("fetrig "):
            unquoted = re.sub(r'"[^"$`%]*"', "", line)
            assert not re.search(r"""[#'"`$%^&|<>(){};,\\]""", unquoted), line


@pages_with(lambda page: blocks(page, "python"))
def test_the_python_examples_run(page, fetrig_cli):
    fetrig_cli("init")
    fetrig_cli("run", "recipe.toml", "--sim", "inversion", "--out", "trial.fetrig")
    for number, text in enumerate(blocks(page, "python")):
        if "def sequence(" in text:
            Path("example.py").write_text(text, encoding="utf-8")
            assert (
                fetrig_cli("run", "example.py", "--sim", "inversion", "--out", number).exit_code
                == 0
            )
        else:
            exec(compile(text, page.name, "exec"), {})


@pages_with(lambda page: blocks(page, "toml"))
def test_the_recipes_and_bench_files_are_valid(page, fetrig_cli):
    for text in blocks(page, "toml"):
        if "[instruments." in text:
            if "analyzer." in text and "[instruments.analyzer]" not in text:
                text = f"{ANALYZER}\n{text}"
            assert parse_bench(Document(page.name, text)).instruments
        elif page in WALK_THROUGHS and "[[measure]]" in text:
            assert parse_recipe(Document(page.name, text))
        elif "[[measure]]" in text:
            Path("example.toml").write_text(text, encoding="utf-8")
            assert fetrig_cli("run", "example.toml", "--dry-run").exit_code == 0
        else:
            assert Document(page.name, text).toml()


@pages_with(lambda page: "](" in page.read_text(encoding="utf-8"))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
