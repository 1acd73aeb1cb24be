"""The recipes to start from: the templates, and every recipe among the examples."""

import re
from dataclasses import dataclass
from pathlib import Path

from fetrig.app.templates import template
from fetrig.settings.document import Document

# The wheel has the examples beside this file, and a checkout has them at its top.
_FOLDERS = (Path(__file__).parent / "examples", Path(__file__).parents[3] / "examples")


@dataclass(frozen=True)
class Example:
    """A recipe, and what its opening comment says of it."""

    document: Document

    @property
    def summary(self) -> str:
        """The comment's first sentence."""
        lines = [line[1:].strip() for line in self._comment().splitlines()]
        prose = re.split(r"(?m)^(?:.*fetrig \w+|$)", "\n".join(lines))[0]
        return re.split(r"(?<!\bal)\.(?: |$)", " ".join(prose.split()))[0] or self.document.path

    @property
    def preset(self) -> str | None:
        """The simulated device that it is first tried on."""
        found = re.search(r"--sim ([\w-]+)", self._comment())
        return found[1] if found else None

    @property
    def changes(self) -> dict[str, str]:
        """To that preset's parameters."""
        line = next((line for line in self._comment().splitlines() if "--sim" in line), "")
        found = re.findall(r'--set (?:"([^"]+)"|(\S+))', line)
        return dict((quoted or bare).partition("=")[::2] for quoted, bare in found)

    def _comment(self) -> str:
        return re.split(r"(?m)^(?!#)", self.document.text)[0]


def library() -> list[Example]:
    folder = next((folder for folder in _FOLDERS if folder.is_dir()), None)
    files = sorted(folder.glob("*.toml")) if folder else []
    examples = [Document(file.name, Document.read(file).text) for file in files]
    documents = template("recipe.toml"), template("demo.toml"), *examples
    return [Example(document) for document in documents if "[[measure]]" in document.text]
