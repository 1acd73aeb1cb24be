"""A bench file that is being edited: its instruments, their ports, and its mistakes."""

import inspect
import itertools
from pathlib import Path
from typing import Any

from fetrig.app.gui.setup.draft import Draft
from fetrig.app.gui.setup.sections import Mistake
from fetrig.app.gui.setup.shapes import Setting, Shape
from fetrig.bench.bench_file import GROUND, Port, parse_bench
from fetrig.bench.state_folder import instrument_key
from fetrig.data.terminals import USUAL_TERMINALS
from fetrig.drivers.models import DRIVERS, controllers, is_analyzer
from fetrig.drivers.roles import Switch
from fetrig.settings.document import Document
from fetrig.settings.fields import SettingError

NEW_BENCH = """\
# Your instruments, and how they are cabled.

[instruments.analyzer]
model = "keithley-4200"

[setups.iv]
gate = "analyzer.SMU1"
drain = "analyzer.SMU2"
source = "ground"
"""
_HINTS = {"heater_range": "such as high; needed if the heater is off when a run begins"}
_PROLOGIX = Setting("prologix", Shape.of(str), "its host or port, if there is one", False, None)


class BenchDraft(Draft):
    @property
    def fits_the_form(self) -> bool:
        """Whether its instruments, its cablings and the sides of its matrix are tables."""
        groups = [self.values.get(name, {}) for name in ("instruments", "setups", "matrix")]
        return all(type(g) is dict and all(type(t) is dict for t in g.values()) for g in groups)

    @property
    def instruments(self) -> dict[str, dict[str, Any]]:
        return self.get(("instruments",)) or {}

    @property
    def setups(self) -> dict[str, dict[str, Any]]:
        return self.get(("setups",)) or {}

    @property
    def has_matrix(self) -> bool:
        return "matrix" in self.values or any(map(self._is_matrix, self.instruments))

    def terminals(self) -> list[str]:
        return list(dict.fromkeys(itertools.chain(USUAL_TERMINALS, *self.setups.values())))

    def channels(self, instrument: str) -> list[str] | None:
        """None where its driver does not tell."""
        model = self._model(instrument)
        describe = getattr(DRIVERS.working().get(model), "channels", None)
        return list(describe(model)) if callable(describe) else None

    def ports(self) -> list[str]:
        """All that a terminal can be cabled to."""
        ports = [GROUND]
        for name in self.instruments:
            model = self._model(name)
            may_source = model not in DRIVERS.working() or is_analyzer(model)
            channels = self.channels(name) or [f"SMU{n}" for n in (1, 2, 3, 4) if may_source]
            ports += [str(Port(name, channel)) for channel in channels]
        return ports

    def options(self, instrument: str) -> list[Setting]:
        """The further keys that its table may have, which are its driver's arguments."""
        driver = DRIVERS.working().get(self._model(instrument))
        arguments = inspect.signature(driver).parameters.values() if driver else ()
        options = [
            Setting(a.name, Shape.of(a.annotation), _HINTS.get(a.name, ""), False, a.default)
            for a in arguments
            if a.kind is a.KEYWORD_ONLY and a.default is not a.empty
        ]
        return [*options, _PROLOGIX]

    def add_instrument(self, model: str) -> str:
        stem = "analyzer" if is_analyzer(model) else "cryostat" if model in controllers() else ""
        stem = stem or ("matrix" if issubclass(DRIVERS[model], Switch) else model.split("-")[-1])
        names = itertools.chain([stem], (f"{stem}{n}" for n in itertools.count(2)))
        name = next(name for name in names if name not in self.instruments)
        self.set(("instruments", name), {"model": model})
        return name

    def rename_instrument(self, old: str, new: str | None) -> None:
        """Its cables go with it. None removes it, and them."""

        def moved(port: object) -> Any:
            if not isinstance(port, str) or Port.parse(port).instrument != old:
                return port
            return None if new is None else str(Port(new, Port.parse(port).channel))

        for name, setup in self.setups.items():
            for terminal, port in list(setup.items()):
                self.set(("setups", name, terminal), moved(port))
        if isinstance(inputs := self.get(("matrix", "inputs")), dict):
            self.set(("matrix", "inputs"), {moved(p): n for p, n in inputs.items() if moved(p)})
        if new is None:
            if self._is_matrix(old) and sum(map(self._is_matrix, self.instruments)) == 1:
                self.set(("matrix",), None)
            self.set(("instruments", old), None)
        else:
            self.rename("instruments", old, new)

    def mistakes(self, path: str) -> list[Mistake]:
        """Those that reading the file finds, and those that would show only on the bench."""
        mistakes: list[Mistake] = []
        try:
            bench = parse_bench(Document(path, self.text()))
        except SettingError as error:
            mistakes += error.mistakes
        else:
            taken: dict[str, str] = {}
            for name, entry in bench.instruments.items():
                if (other := taken.setdefault(instrument_key(entry.resource), name)) != name:
                    mistakes.append((("instruments", name, "resource"), f"{other} has that one"))
        for name, setup in self.setups.items() if self.fits_the_form else ():
            for terminal, text in setup.items():
                port = Port.parse(str(text))
                if port.channel not in (self.channels(port.instrument) or [port.channel]):
                    why = f"a {self._model(port.instrument)} has no {port.channel}"
                    mistakes.append((("setups", name, terminal), why))
        return mistakes

    def text_for_a_copy(self, folder: Path) -> str:
        """The text, with a driver's file named so that it is found from any folder."""
        copy = Draft(Document("", self.text()))
        for name, table in self.instruments.items():
            if ".py:" in (model := str(table.get("model"))):
                copy.set(("instruments", name, "model"), str(folder.absolute() / model))
        return copy.text()

    def _is_matrix(self, instrument: str) -> bool:
        return issubclass(DRIVERS.working().get(self._model(instrument), object), Switch)

    def _model(self, instrument: str) -> str:
        return str(self.get(("instruments", instrument, "model"))).lower()
