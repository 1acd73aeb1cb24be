"""The choices that a report's numbers depend on, in words, so that a reader can get them again."""

import re
from collections.abc import Mapping
from pathlib import PurePath

from fetrig.analysis.options import Options
from fetrig.data.options import flag, options_of
from fetrig.data.readers import Hints

_FLAG = re.compile(r"(?<![\w/\\.-])--[A-Za-z][\w-]*(?![\w-]|\.\w)")
_ADVICE = {
    r"(--column \w+=NAME) --column ": r"\1; ",
    r", or replace it with --force": "",
    r", and add --copy-to FOLDER to have it copied when it ends": "",
    r"give --device, or --all": "select sweeps of one",
    r"; --all amends what is to come": "",
    r"run `fetrig compensate --setup ([^`]+)`": r"compensate the cabling \1 on the Set up page",
    r"--sim chooses": "“Device” of the simulator chooses",
    r"from --sim\b": "from the simulator",
    r"--set changes": "“Changes” are to",
    r"for --bridge to": "for “Bridge” to",
}
"""Advice on flags that are no option of a form, and what the dashboard says in its place."""


def describe_choices(options: Options, hints: Mapping[str, Hints]) -> list[str]:
    """Remarks on `options`, and on the `hints` that each source was read with."""
    usual = vars(Options(saved_windows=options.saved_windows, wording=options.wording))
    chosen = {key: value for key, value in vars(options).items() if value != usual[key]}
    asked = [f"Only where {each}" for each in chosen.pop("where", ())]
    asked += [f"Formula: {name} = {text}" for name, text in chosen.pop("define", {}).items()]
    asked += [f"Only these results: {', '.join(chosen.pop('results'))}"] if options.results else []
    chosen.pop("saved_define", None)
    files: dict[str, list[str]] = {}
    for source, each in hints.items():
        given = each.given() | ({"columns": each.columns} if each.columns else {})
        files.setdefault(_listed(given), []).append(PurePath(source).name)
    shared = next(iter(files)) if len(files) == 1 else ""
    remarks = {"Options": ", ".join(filter(None, (shared, _listed(chosen))))}
    if len(files) > 1:
        remarks |= {f"Options of {', '.join(names)}": text for text, names in files.items()}
    return asked + [f"{title}, in SI: {text}" for title, text in remarks.items() if text]


def field_title(name: str) -> str:
    """The dashboard's wording of an option: the title of its field in a form."""
    return f"“{(options_of(Options) | options_of(Hints))[name].title}”"


def without_flags(message: str) -> str:
    """A message that was written for the command line, in the dashboard's words."""
    if "--" not in message:
        return message
    for advice, instead in _ADVICE.items():
        message = re.sub(advice, instead, message)
    names = {flag(name): name for name in options_of(Options) | options_of(Hints)}
    return _FLAG.sub(lambda m: field_title(names[m[0]]) if m[0] in names else m[0], message)


def _listed(given: Mapping[str, object]) -> str:
    return ", ".join(
        f"{key} = {value:.6g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in given.items()
    )
