"""The operator, who changes cables, lands probes and sets temperatures by hand."""

import json
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import Link

_DONE = re.compile("done")


class Question(NamedTuple):
    text: str
    """What a person is asked to do."""
    effect: Mapping[str, object]
    """The same for a simulated bench: "cabling", "device", "probes" or "kelvin"."""


class Operator:
    """A person. `prompt` shows a text, and returns when it is answered."""

    def __init__(self, prompt: Callable[[str], None]) -> None:
        self._prompt = prompt

    def ask(self, task: Question) -> None:
        """Return when the task is done. Every output is off."""
        self._prompt(task.text)

    def mention(self, effect: Mapping[str, object]) -> None:
        """Something that is already so on a real bench, such as a device being bonded."""


class SimulatedOperator(Operator):
    """The operator of a simulated bench, who is reached like one more instrument."""

    def __init__(self, link: Link) -> None:
        self._link = link

    def ask(self, task: Question) -> None:
        self.mention(task.effect)

    def mention(self, effect: Mapping[str, object]) -> None:
        self._link.open(Framing())
        try:
            self._link.ask(json.dumps(effect), _DONE)
        finally:
            self._link.close()
