"""Parsing the numbers of sweeps."""

import re
from collections.abc import Iterable

from fetrig.data.errors import InputError

_RANGE = re.compile(r"([0-9]{1,6})(?:-([0-9]{1,6}))?")


def sweep_numbers(words: Iterable[str]) -> set[int]:
    """The numbers in words such as "3", "3,5" and "3-7"."""
    numbers: set[int] = set()
    for word in (part.strip() for text in words for part in text.split(",")):
        match = _RANGE.fullmatch(word)
        if not match or not (span := range(int(match[1]), int(match[2] or match[1]) + 1)):
            raise InputError(f"expected a sweep's number or a range such as 3-7, found {word!r}")
        numbers.update(span)
    return numbers
