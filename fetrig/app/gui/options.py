"""The forms for the reading and the extraction options."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from PyQt6.QtWidgets import QWidget

from fetrig.analysis.options import Options
from fetrig.app import display
from fetrig.app.gui.dialogs import Form
from fetrig.app.gui.option_wording import field_title
from fetrig.app.gui.widgets import tooltip
from fetrig.app.gui.workspace import Workspace
from fetrig.data.errors import InputError
from fetrig.data.options import Option, OptionError, options_of, parse_options, worded
from fetrig.data.readers import Hints

_Texts = Mapping[str, str]
_DRAGGED = "window"  # it would override every window that is set with the mouse
_TAKE_NAMES = ("where", "define", "results")  # the help of the others has results' labels


class OptionForms:
    def __init__(self, window: QWidget, workspace: Workspace) -> None:
        self._window, self._workspace = window, workspace
        self._extraction: _Texts = {}
        self._typed: list[tuple[Hints, _Texts]] = []

    def for_extraction(self) -> Form:
        def accept(options: Options, texts: _Texts) -> None:
            self._extraction = texts
            self._workspace.choose(options)
            self._workspace.reported.emit(f"Extraction options: {_words(texts)}", False)

        text = "They apply to all that is open, until this window is closed."
        now = self._workspace.extractor.options  # the command line may have given these two
        define = (f"{name}={formula}" for name, formula in now.define.items())
        given = {"where": "; ".join(map(str, now.where)), "define": "; ".join(define)}
        return self._form(
            "Extraction options", text, Options, {**self._extraction, **given}, accept
        )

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
            "Edit, Columns and units can keep the usual facts for the folder."
        )
        now = hints[0]
        texts = next((t for given, t in reversed(self._typed) if given == now), _written(now))
        return self._form("Reading options", text, Hints, texts, accept)

    def _form(
        self,
        title: str,
        text: str,
        model: type,
        texts: _Texts,
        accept: Callable[[Any, _Texts], None],
    ) -> Form:
        options = {name: each for name, each in options_of(model).items() if name != _DRAGGED}

        def parse(typed: dict[str, str]) -> None:
            given = {
                name: [*filter(None, map(str.strip, text.split(";")))]
                if options[name].repeated
                else text
                for name, text in typed.items()
            }
            try:
                accept(parse_options(model, given), typed)
            except OptionError as error:
                raise ValueError(worded(str(error), field_title)) from None

        fields = {name: (each.title, _help(each)) for name, each in options.items()}
        switches = [name for name, each in options.items() if not each.metavar]
        form = Form(self._window, title, text, fields, parse, switches=switches)
        measure = form.fontMetrics().horizontalAdvance
        titles, helps = zip(*fields.values(), strict=True)
        wanted = max(map(measure, titles)) + max(map(measure, helps)) + 60
        form.setMinimumWidth(min(wanted, self._window.width() - 40))
        form.fill(texts)
        for name, field in form.fields.items():
            field.setToolTip(tooltip(fields[name][1]))
        return form


def _help(option: Option) -> str:
    text = worded(option.help, field_title) + " Put ; between several." * bool(option.repeated)
    if option.name not in _TAKE_NAMES:
        text = re.sub(r"\b\w+[_\d]\w*|\b(beta|dit|lifetime)\b", lambda m: display.label(m[0]), text)
    *others, last = ("a number" if each == "N" else each for each in option.metavar.split("|"))
    return f"{', '.join(others)} or {last}. {text}" if others else text


def _written(hints: Hints) -> dict[str, str]:
    """Those that the command line gave, in SI."""
    texts = {name: str(value) for name, value in hints.given().items()}
    tables = {"column": hints.columns, "tag": hints.tags}
    return texts | {name: "; ".join(map("=".join, each.items())) for name, each in tables.items()}


def _words(texts: _Texts) -> str:
    return ", ".join(f"{field_title(name)} {text}" for name, text in texts.items()) or "none"
