"""The files that `init` writes, the demo's recipe, and the simulated bench."""

from importlib import resources

from fetrig.settings.document import Document


def template(name: str) -> Document:
    return Document(name, resources.files(__name__).joinpath(name).read_text(encoding="utf-8"))
