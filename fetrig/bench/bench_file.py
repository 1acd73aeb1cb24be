"""The bench file: which instruments there are, and how they can be cabled to the device."""

import re
import runpy
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self, cast

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pyvisa import rname

from fetrig.data.errors import InputError, suggest
from fetrig.data.registry import BrokenPlugin
from fetrig.drivers.bus.addresses import VIA, on_prologix, prologix_port, split_prologix
from fetrig.drivers.models import DRIVERS
from fetrig.drivers.roles import Instrument
from fetrig.settings.document import Document
from fetrig.settings.fields import BadKey, Count, Key, SettingError, SettingsTable, validate
from fetrig.settings.specimen import Terminal

GROUND = "ground"


class Port(NamedTuple):
    """A connector of an instrument, written "analyzer.SMU1"."""

    instrument: str
    channel: str

    @classmethod
    def parse(cls, text: str) -> "Port":
        instrument, _, channel = text.rpartition(".")
        return cls(instrument, channel)

    def __str__(self) -> str:
        return f"{self.instrument}.{self.channel}"


class InstrumentEntry(BaseModel):
    """An `[instruments.NAME]` table. Any further key is an option of the model's driver."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)

    model: str
    prologix: str | None = None
    """The VISA address of the port of the Prologix adapter that the instrument is on."""
    resource: str
    """With any adapter's port after it, so that it names one instrument in the whole lab."""

    @field_validator("model")
    @classmethod
    def _normalized(cls, model: str) -> str:
        if ".py:" in model:
            return model
        if "prologix" in model.lower():
            raise ValueError(
                'an adapter has no table of its own: write prologix = "<its host or port>" in the '
                "table of each instrument on it"
            )
        return model.lower()

    @field_validator("prologix")
    @classmethod
    def _port(cls, text: str) -> str:
        return prologix_port(text)

    @field_validator("resource")
    @classmethod
    def _well_formed(cls, resource: str, info: ValidationInfo) -> str:
        if port := info.data.get("prologix"):
            return on_prologix(resource, port)
        if VIA in resource:  # as messages and run files show it
            address, _, port = resource.partition(VIA)
            return on_prologix(address, prologix_port(port))
        if resource.upper().startswith("PRLGX"):
            raise ValueError(
                f'that is the adapter: write prologix = "{resource}", and the instrument\'s own '
                'address here, such as "GPIB0::17::INSTR"'
            )
        # Anything else may be an alias, which only the VISA library can judge.
        if re.match(r"(TCPIP|GPIB|ASRL)\d*::", resource.upper()):
            try:
                rname.parse_resource_name(resource.upper())
            except rname.InvalidResourceName:
                raise ValueError(
                    f'{resource!r} is no VISA address, such as "GPIB0::17::INSTR" or '
                    '"TCPIP0::host::port::SOCKET"'
                ) from None
        return resource

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Setup(SettingsTable):
    """One cabling: the port on each terminal, or "ground"."""

    gate: str
    drain: str
    source: str = GROUND
    body: str | None = None

    def wiring(self) -> dict[Terminal, str]:
        ports: dict[Terminal, str | None] = {
            "gate": self.gate,
            "drain": self.drain,
            "source": self.source,
            "body": self.body,
        }
        return {terminal: port for terminal, port in ports.items() if port is not None}

    def sources(self) -> dict[Terminal, Port]:
        """The ports that can apply a voltage, which ground and a bridge's low side cannot."""
        return {
            terminal: Port.parse(port)
            for terminal, port in self.wiring().items()
            if port != GROUND and Port.parse(port).channel != "low"
        }

    @model_validator(mode="after")
    def _one_terminal_a_source(self) -> Self:
        taken: dict[Port, Terminal] = {}
        for terminal, port in self.sources().items():
            if taken.setdefault(port, terminal) != terminal:
                raise BadKey((terminal,), f"{port} is already on the {taken[port]}")
        return self


class Matrix(SettingsTable):
    """What is plugged into the switch matrix."""

    inputs: dict[str, Count]
    """The input of each port, and of "ground"."""
    outputs: dict[Terminal, Count] = Field(default_factory=dict)
    """The output that leads to each probe, for devices that have no `pins` of their own."""

    @model_validator(mode="after")
    def _one_cable_a_socket(self) -> Self:
        taken: dict[int, str] = {}
        for port, number in self.inputs.items():
            if taken.setdefault(number, port) != port:
                raise BadKey(("inputs", port), f"{taken[number]} is already on input {number}")
        return self


class SimulationTable(SettingsTable):
    """The `[simulation]` table, which `fetrig sim` writes."""

    speed: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1.0
    operator: str | None = None
    """The address of the simulated operator, who answers the run's questions."""


class Bench(SettingsTable):
    visa_library: str = ""
    instruments: dict[str, InstrumentEntry]
    setups: dict[str, Setup] = Field(default_factory=dict)
    matrix: Matrix | None = None
    simulation: SimulationTable | None = None
    _document: Document = PrivateAttr()

    @model_validator(mode="after")
    def _ports_exist(self) -> Self:
        ports: dict[Key, str] = {
            ("setups", name, terminal): port
            for name, setup in self.setups.items()
            for terminal, port in setup.wiring().items()
        }
        if self.matrix is not None:
            ports |= {("matrix", "inputs", port): port for port in self.matrix.inputs}
        for key, text in ports.items():
            port = Port.parse(text)
            if text != GROUND and not port.instrument:
                raise BadKey(key, f'expected "{GROUND}" or a port like "analyzer.SMU1": {text!r}')
            if text != GROUND and port.instrument not in self.instruments:
                hint = suggest(port.instrument, self.instruments)
                raise BadKey(key, f"there is no instrument {port.instrument!r}; {hint}")
        return self

    @property
    def document(self) -> Document:
        return self._document

    @property
    def speed(self) -> float:
        return self.simulation.speed if self.simulation else 1.0

    def exclusive_resources(self, only: Iterable[str] | None = None) -> set[str]:
        """What serves one process at a time: the instruments, and the adapters that they are on."""
        names = self.instruments if only is None else only
        resources = {self.instruments[name].resource for name in names}
        return resources | {split[1] for split in map(split_prologix, resources) if split}

    def setup(self, name: str) -> Setup:
        if name not in self.setups:
            raise InputError(f"{self.document.path}: [setups.{name}] is needed, and is missing")
        return self.setups[name]

    def driver_of(self, instrument: str) -> Callable[..., Instrument]:
        """The driver's class: a registered one, or the user's "file.py:Class" beside this file."""
        model, place = self.instruments[instrument].model, ("instruments", instrument, "model")
        file, _, class_name = model.rpartition(":")
        if ".py:" not in model and model not in DRIVERS:
            raise self.mistake(place, f"unknown model {model!r}; {suggest(model, DRIVERS)}")
        try:
            if ".py:" not in model:
                return DRIVERS[model]
            module = runpy.run_path(str(Path(self.document.path).parent / file))
            return cast(Callable[..., Instrument], module[class_name])
        except BrokenPlugin as error:
            raise self.mistake(place, str(error)) from None
        except Exception as error:
            cause = f"cannot load {class_name} from {file}: {type(error).__name__}: {error}"
            raise self.mistake(place, cause) from None

    def sources_of(self, instrument: str) -> dict[Port, Terminal]:
        """The ports of an instrument that can bias a terminal, in any setup."""
        return {
            port: terminal
            for setup in self.setups.values()
            for terminal, port in setup.sources().items()
            if port.instrument == instrument
        }

    def mistake(self, key: Key, cause: str) -> SettingError:
        return SettingError([(key, cause)], self.document.place)


def parse_bench(document: Document, *, any_model: bool = False) -> Bench:
    """With `any_model`, a model whose plug-in is missing is an error only when it is used."""
    bench = validate(Bench, document.toml(), document.place)
    bench._document = document
    for name, entry in () if any_model else bench.instruments.items():
        if ".py:" not in entry.model:
            bench.driver_of(name)
    return bench


def load_bench(path: Path) -> Bench:
    return parse_bench(Document.read(path))
