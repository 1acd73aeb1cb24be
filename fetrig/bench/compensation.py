"""Open and short correction for C-V, done in software so that each cabling keeps its own."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from fetrig.bench.bench_file import Bench, Port
from fetrig.bench.operator import Question
from fetrig.bench.session import BenchSession
from fetrig.bench.state_folder import instrument_key, state_folder
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.runfile.schema import wall_time
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import AcSignal, Admittance, CapacitanceMeter, OutOfRange
from fetrig.settings.specimen import Specimen

FREQUENCIES = (20, 40, 100, 300, 1e3, 3e3, 1e4, 2e4, 5e4, 1e5, 2e5, 3e5, 5e5, 1e6, 2e6, 5e6, 1e7)
"""Those of `fetrig compensate`, as far as the meter has them."""
_FORMAT_VERSION = 1
_STALE_AGE = timedelta(days=7)
_STALE_KELVIN = 50.0
_SIGNAL = 0.05  # volts rms: small enough for a device that was left connected by mistake
_LARGEST_OPEN_CONDUCTANCE = 1e-3
_LARGEST_SHORT_RESISTANCE = 2e3


@dataclass(frozen=True)
class Compensation:
    """The cabling alone, at each of `hertz`: its parallel C and G, and its series R and L."""

    date: str
    kelvin: float | None
    hertz: Sequence[float]
    farads: Sequence[float]
    siemens: Sequence[float]
    ohms: Sequence[float]
    henries: Sequence[float]

    def covers(self, hertz: float) -> bool:
        return min(self.hertz) <= hertz <= max(self.hertz)

    def at(self, hertz: float) -> "Correction":
        parts = self.farads, self.siemens, self.ohms, self.henries
        log_f = np.log(self.hertz)
        return Correction(hertz, *(float(np.interp(math.log(hertz), log_f, p)) for p in parts))

    def staleness(self, kelvin: float | None) -> str | None:
        age = datetime.now().astimezone() - datetime.fromisoformat(self.date)
        if age > _STALE_AGE:
            return f"it is {age.days} days old"
        if kelvin and self.kelvin and abs(kelvin - self.kelvin) > _STALE_KELVIN:
            return f"it was taken at {self.kelvin:.0f} K"
        return None


@dataclass(frozen=True)
class Correction:
    """A `Compensation` at one frequency. All zeros changes nothing."""

    hertz: float
    farads: float = 0.0
    siemens: float = 0.0
    ohms: float = 0.0
    henries: float = 0.0

    def apply(self, reading: Admittance) -> Admittance:
        omega = 2 * math.pi * self.hertz
        measured = complex(reading.siemens, omega * reading.farads)
        series = complex(self.ohms, omega * self.henries)
        device = measured / (1 - measured * series) - complex(self.siemens, omega * self.farads)
        return Admittance(device.imag / omega, device.real, reading.flag)


def meter_ports(bench: Bench) -> dict[str, Port]:
    """The bridge's port in each cabling that is one for C-V."""
    gates = {name: setup.sources().get("gate") for name, setup in bench.setups.items()}
    return {
        name: port
        for name, port in gates.items()
        if port
        and bench.kind_of(port) == "bias"
        and hasattr(bench.driver_of(port.instrument), "measure_admittance")
    }


def meter_port(bench: Bench, setup: str) -> Port:
    bench.setup(setup)  # which names a missing one
    if (port := meter_ports(bench).get(setup)) is None:
        raise bench.mistake(("setups", setup, "gate"), 'must be a bridge\'s "high", for C-V')
    return port


def compensate(
    session: BenchSession,
    setup: str,
    specimen: Specimen,
    frequencies: Sequence[float],
    kelvin: float | None,
    *,
    short: bool = True,
) -> Compensation:
    """Guide the operator through open and short, at 0 V and the `frequencies` the meter has."""
    meter = session.instruments.get(meter_port(session.bench, setup).instrument, CapacitanceMeter)
    if own := meter.own_corrections():
        raise InputError(
            f"the meter's own {' and '.join(own)} correction is on, and two must not be applied "
            "together; switch it off on the front panel, or go on using it alone"
        )

    def read(task: Question) -> dict[float, complex]:
        session.cabling.use(setup, specimen)
        session.ask(task)
        session.outputs.set(vg=0.0)
        admittances: dict[float, complex] = {}
        for hertz in frequencies:
            try:
                used = meter.set_signal(AcSignal(float(hertz), _SIGNAL, plc=10)).hertz
            except OutOfRange:
                if admittances or hertz != frequencies[-1]:
                    continue
                raise
            reading = meter.measure_admittance(session.control.wait)
            if reading.flag:
                raise FetrigError(
                    f"the meter gave no valid reading at {format_quantity(used, 'Hz')}"
                )
            admittances[used] = complex(reading.siemens, 2 * math.pi * used * reading.farads)
        return admittances

    opened = read(
        Question("Open: lift the probes, and leave the cables as they are.", {"probes": "up"})
    )
    if opened[min(opened)].real > _LARGEST_OPEN_CONDUCTANCE:
        raise FetrigError("that is no open: the probes still conduct. Nothing was kept")
    series = dict.fromkeys(opened, 0j)
    if short:
        shorted = read(Question("Short: land every probe on one metal pad.", {"probes": "short"}))
        if abs(shorted[min(shorted)]) < 1 / _LARGEST_SHORT_RESISTANCE:
            raise FetrigError("that is no short: the probes do not conduct. Nothing was kept")
        series = {hertz: 1 / y for hertz, y in shorted.items()}
    session.outputs.release()
    session.cabling.doubt_contact()
    hertz = sorted(opened)
    parallel = [opened[f] / (1 - opened[f] * series[f]) for f in hertz]
    return Compensation(
        date=wall_time(),
        kelvin=kelvin,
        hertz=hertz,
        farads=[y.imag / (2 * math.pi * f) for y, f in zip(parallel, hertz, strict=True)],
        siemens=[y.real for y in parallel],
        ohms=[series[f].real for f in hertz],
        henries=[series[f].imag / (2 * math.pi * f) for f in hertz],
    )


def keep(bench: Bench, setup: str, compensation: Compensation) -> Path:
    file = _file(bench, setup)
    stored = {"format": _FORMAT_VERSION, **dataclasses.asdict(compensation)}
    file.write_text(json.dumps(stored, indent=1), encoding="utf-8")
    return file


def recall(bench: Bench, setup: str) -> Compensation | None:
    try:
        stored = json.loads(_file(bench, setup).read_text(encoding="utf-8"))
        return Compensation(**stored) if stored.pop("format") == _FORMAT_VERSION else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _file(bench: Bench, setup: str) -> Path:
    """Named for the meter and the cabling, so that changing either leaves the old one behind."""
    meter = bench.instruments[meter_port(bench, setup).instrument]
    cabling = [setup, bench.setup(setup).wiring(), bench.matrix and bench.matrix.model_dump()]
    digest = hashlib.sha256(json.dumps(cabling, sort_keys=True).encode()).hexdigest()[:16]
    return state_folder() / f"{instrument_key(meter.resource)}-{digest}.compensation.json"
