"""`--recipe`: the limits that a command outside a run keeps to."""

import contextlib
import sys
from pathlib import Path

import click

from fetrig.app.cli.options import FILE
from fetrig.data.errors import FetrigError, InputError
from fetrig.sequences.plan import parse_plan
from fetrig.settings.document import Document
from fetrig.settings.limits import Limits

recipe_option = click.option(
    "--recipe", type=FILE, help="Keep to the [device.limits] of this recipe or script."
)


class RecipeLimits:
    """The limits of each device in a recipe's file, as it was when it was read."""

    def __init__(self, path: Path | None) -> None:
        self.limits: list[Limits] = []
        self._document = path and Document.read(path)
        if self._document:
            with contextlib.redirect_stdout(sys.stderr):  # a script may print
                self.limits = [each.limits for each in parse_plan(self._document).specimens]

    def require(self, **biases: float) -> None:
        """Raise `InputError` for a bias that one of the devices may not get."""
        for limits in self.limits:
            for bias, volts in biases.items():
                try:
                    limits.require(bias, (volts,))
                except ValueError as error:
                    assert self._document
                    raise InputError(f"{self._document.path}: {bias} = {error}") from None

    def require_unchanged(self) -> None:
        if self._document:
            with contextlib.suppress(InputError):
                if Document.read(Path(self._document.path)) == self._document:
                    return
            raise FetrigError(
                f"{self._document.path} was changed or removed, so its limits may no longer "
                "hold; start again"
            )
