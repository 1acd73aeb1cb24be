"""The bench file: which instruments there are, and how they can be cabled to the device."""

import difflib
import functools
import re
import runpy
from collections.abc import Callable, Container, Iterable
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
from fetrig.data.terminals import TERMINAL_NAME, USUAL_TERMINALS, Terminal
from fetrig.drivers.bus.addresses import VIA, on_prologix, prologix_port, split_prologix
from fetrig.drivers.models import DRIVERS, analyzers, suggest_model
from fetrig.drivers.roles import ChannelKind, Instrument
from fetrig.settings.document import Document
from fetrig.settings.fields import BadKey, Count, Key, SettingError, SettingsTable, validate

GROUND = "ground"
LONGEST_CHANNEL = 64
"""In bytes, which a ledger has room for."""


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


class Setup(BaseModel):
    """One cabling: a key for each terminal, with its port or "ground"."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)

    __pydantic_extra__: dict[str, str] = Field(init=False)
    _kind_of: Callable[[Port], ChannelKind] = PrivateAttr()

    @model_validator(mode="after")
    def _names_terminals(self) -> Self:
        written = self.__pydantic_extra__
        absent = [terminal for terminal in USUAL_TERMINALS if terminal not in written]
        for name in written:
            if not TERMINAL_NAME.fullmatch(name):
                raise BadKey((name,), "a terminal's name has only letters, digits and _")
            for usual in difflib.get_close_matches(name.lower(), absent, cutoff=0.75):
                if usual not in name:  # "gate2" is meant, and "gaet" is not
                    raise BadKey((name,), f"unknown key; did you mean {usual!r}?")
        if not written:
            raise BadKey((), "no terminal is cabled")
        return self

    def wiring(self, terminals: Container[Terminal] | None = None) -> dict[Terminal, str]:
        """Of all its terminals, or of those that a device has. A source is grounded by default."""
        written = self.__pydantic_extra__
        ports = ({"source": GROUND} if written.keys() & {"gate", "drain"} else {}) | written
        ordered = {name: ports[name] for name in USUAL_TERMINALS if name in ports} | ports
        return {t: port for t, port in ordered.items() if terminals is None or t in terminals}

    def sources(self, terminals: Container[Terminal] | None = None) -> dict[Terminal, Port]:
        """The ports that can apply a voltage, which ground and a bridge's low side cannot."""
        ports = {
            t: Port.parse(port) for t, port in self.wiring(terminals).items() if port != GROUND
        }
        kind_of = self._kind_of
        return {t: port for t, port in ports.items() if kind_of(port) != "return"}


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
            if len(port.channel.encode()) > LONGEST_CHANNEL:
                raise BadKey(key, f"a channel's name has at most {LONGEST_CHANNEL} characters")
        cabled = dict.fromkeys([*USUAL_TERMINALS, *(key[2] for key in ports if key[0] == "setups")])
        for terminal in self.matrix.outputs if self.matrix else ():
            if terminal not in cabled:
                hint = suggest(terminal, map(str, cabled))
                raise BadKey(("matrix", "outputs", terminal), f"no setup has this terminal; {hint}")
        for setup in self.setups.values():
            setup._kind_of = self.kind_of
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
            ports = (port for setup in self.setups.values() for port in setup.wiring().values())
            has_smus = any(port.startswith(f"{instrument}.SMU") for port in ports)
            hint = suggest_model(model, analyzers() if has_smus else DRIVERS)
            raise self.mistake(place, f"unknown model {model!r}; {hint}")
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

    @functools.cached_property
    def _channels(self) -> dict[str, dict[str, ChannelKind]]:
        """Filled by `kind_of`. A model's private attribute would be much slower to get."""
        return {}

    def kind_of(self, port: Port) -> ChannelKind:
        """What its driver says that a port is. Where it says nothing, that is an SMU."""
        if port.instrument not in self._channels:
            try:
                describe = getattr(self.driver_of(port.instrument), "channels", None)
            except SettingError:  # which is told when the instrument is used
                describe = None
            model = self.instruments[port.instrument].model
            self._channels[port.instrument] = dict(describe(model)) if callable(describe) else {}
        return self._channels[port.instrument].get(port.channel, "smu")

    def sources_of(self, instrument: str) -> dict[Port, Terminal]:
        """The ports of an instrument that can bias a terminal, in any setup."""
        return {
            port: terminal
            for setup in self.setups.values()
            for terminal, text in setup.wiring().items()
            if (port := Port.parse(text)).instrument == instrument
            and self.kind_of(port) != "return"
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
    for name, setup in () if any_model else bench.setups.items():
        taken: dict[str, Terminal] = {}
        for terminal, port in setup.wiring().items():
            is_shared = port != GROUND and taken.setdefault(port, terminal) != terminal
            if is_shared and bench.kind_of(Port.parse(port)) != "return":
                cause = f"{port} is already on the {taken[port]}"
                raise bench.mistake(("setups", name, terminal), cause)
    return bench


def load_bench(path: Path) -> Bench:
    return parse_bench(Document.read(path))
