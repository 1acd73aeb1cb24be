"""The commands' reading and extraction options as forms, so that "give --L" can be done here.

The fields, their help and their checks are the command line's own.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import click
from PyQt6.QtWidgets import QWidget

from fetrig.analysis.options import Options
from fetrig.app.cli.extracting import extraction_options
from fetrig.app.cli.reading import reading_options
from fetrig.app.gui.dialogs import Form
from fetrig.app.gui.widgets import tooltip
from fetrig.app.gui.workspace import Workspace
from fetrig.data.errors import InputError
from fetrig.data.readers import Hints

_Decorator = Callable[[Callable[..., None]], Callable[..., None]]
_Texts = Mapping[str, str]
_DRAGGED = "--window"  # it would override every window that is set with the mouse


class OptionForms:
    def __init__(self, window: QWidget, workspace: Workspace) -> None:
        self._window, self._workspace = window, workspace
        self._extraction: _Texts = {}
        self._typed: list[tuple[Hints, _Texts]] = []

    def for_extraction(self) -> Form:
        def accept(options: Options, texts: _Texts) -> None:
            self._extraction = texts
            self._workspace.extractor.choose(options)
            self._workspace.reported.emit(f"Extraction options: {_words(texts)}", False)

        text = "They apply to all that is open, until this window is closed."
        return self._form("Extraction options", text, extraction_options, self._extraction, accept)

    def for_reading(self, sources: Sequence[str]) -> Form:
        hints = [self._workspace.lab_files.get(each, self._workspace.hints) for each in sources]
        if not sources:
            raise InputError(
                "Reading options are for lab files; for a run, choose Amend the device."
            )
        if any(each != hints[0] for each in hints):
            raise InputError("These files have different options; select sweeps of one first.")
        which = PurePath(sources[0]).name if len(sources) == 1 else f"{len(sources)} files"

        def accept(given: Hints, texts: _Texts) -> None:
            self._typed.append((given, texts))
            self._workspace.read_again(sources, given)
            self._workspace.reported.emit(f"Reading options of {which}: {_words(texts)}", False)

        text = (
            f"For {which}; select sweeps first to choose others. No file is changed: "
            "to keep these facts, put them in a fetrig.toml beside the files."
        )
        now = hints[0]
        texts = next((t for given, t in reversed(self._typed) if given == now), _written(now))
        return self._form("Reading options", text, reading_options, texts, accept)

    def _form(
        self,
        title: str,
        text: str,
        decorator: _Decorator,
        texts: _Texts,
        accept: Callable[[Any, _Texts], None],
    ) -> Form:
        parsed: list[object] = []
        command = click.command()(decorator(lambda **given: parsed.extend(given.values())))
        options = {
            option.opts[0]: option
            for option in command.params
            if isinstance(option, click.Option) and option.opts[0] != _DRAGGED
        }

        def parse(typed: dict[str, str]) -> None:
            words = [word for name in typed for word in _arguments(options[name], typed[name])]
            try:
                command.main(words, "fetrig", standalone_mode=False)
            except click.ClickException as error:
                raise ValueError(error.format_message()) from None
            accept(parsed.pop(), typed)

        fields = {name: (name, _help(option)) for name, option in options.items()}
        switches = [name for name, option in options.items() if option.is_flag]
        form = Form(self._window, title, text, fields, parse, switches=switches)
        form.setMinimumWidth(44 * form.fontMetrics().height())
        form.fill(texts)
        for name, field in form.fields.items():
            field.setToolTip(tooltip(fields[name][1]))
        return form


def _help(option: click.Option) -> str:
    text = (option.help or "").replace("May be repeated.", "Put ; between several.")
    choices = (option.metavar or "").split("|")
    return f"{text.removesuffix('.')}: {' or '.join(choices)}." if len(choices) > 1 else text


def _arguments(option: click.Option, text: str) -> list[str]:
    if option.is_flag:
        return [option.opts[0]]
    parts = text.split(";") if option.multiple else [text]
    return [f"{option.opts[0]}={part.strip()}" for part in parts if part.strip()]


def _written(hints: Hints) -> dict[str, str]:
    """Those that the command line gave, in SI."""
    texts = {f"--{name}": str(value) for name, value in hints.given().items()}
    return texts | {"--column": "; ".join(map("=".join, hints.columns.items()))}


def _words(texts: _Texts) -> str:
    return ", ".join(f"{name} {text}" for name, text in texts.items()) or "none"
