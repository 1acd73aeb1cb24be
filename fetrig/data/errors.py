"""The errors that a user sees as a message, never as a traceback."""

import difflib
from collections.abc import Iterable


class FetrigError(Exception):
    """Something went wrong that the user can act on. A command exits with 1."""


class InputError(FetrigError):
    """A file, an option or an argument is wrong. A command exits with 2.

    The message names the file, the place in it and the cause.
    """


def suggest(word: str, known: Iterable[str]) -> str:
    """A hint for a name that is not `known`: the nearest one, or else all of them."""
    by_lower_case = {name.lower(): name for name in known}
    word = word.lower()
    swapped = [name for name in by_lower_case if sorted(name) == sorted(word)]
    longer = [name for name in by_lower_case if name.startswith(f"{word}_")]
    nearest = swapped or longer or difflib.get_close_matches(word, by_lower_case, n=1)
    if nearest:
        return f"did you mean '{by_lower_case[nearest[0]]}'?"
    return f"choose from {', '.join(by_lower_case.values())}"
