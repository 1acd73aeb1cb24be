"""Following a page of the manual as its reader would, for its tests and for its pictures."""

import re
import shlex
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]
WALK_THROUGHS = sorted((ROOT / "docs/walk-throughs").glob("*.md"))


def fenced(page):
    """The language and the text of each block."""
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"))


def commands_in(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("fetrig ")]


def follow(page):
    """Yield each command with the output that is shown for it, and save the files on the way.

    A TOML block has its file's name in its first line. Files go to the working folder.
    """
    shutil.copytree(ROOT / "examples/lab-files", "lab-files")
    blocks = fenced(page)
    for (language, text), (after, shown) in zip(blocks, [*blocks[1:], ("", "")], strict=True):
        if language == "toml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text, encoding="utf-8")
        elif language == "bat":
            (words,) = commands_in(text)
            yield words, shown if after == "text" else ""


def simulated(words):
    """The command with simulators in place of a bench, or None if it has no such form."""
    if "--bench" not in words or "--dry-run" in words:
        return words
    if words[0] != "run":
        return None
    return [*("--like" if word == "--bench" else word for word in words), "--sim", "inversion"]
