"""Messages that name options or flags, in the words of the dashboard's forms."""

import re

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
