"""The simulated devices that have a name. Each transistor is after a published one."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

from fetrig.data.constants import EPS_OX
from fetrig.data.device import Device, cox_from_eot
from fetrig.data.errors import InputError, suggest
from fetrig.sims.devices.diode import Diode, DiodeParameters
from fetrig.sims.devices.dual_metal import DualMetal, DualMetalParameters
from fetrig.sims.devices.inversion import Inversion, InversionParameters
from fetrig.sims.devices.junctionless import Junctionless, JunctionlessParameters
from fetrig.sims.devices.kelvin import KelvinParameters, KelvinResistor
from fetrig.sims.devices.model import Model
from fetrig.sims.devices.mos_capacitor import MosCapacitor, MosCapacitorParameters
from fetrig.sims.devices.parameters import Parameters
from fetrig.sims.devices.transistor import TransistorParameters
from fetrig.sims.devices.variation import varied


class _Preset(NamedTuple):
    build: Callable[[Any, Device], Model]
    parameters: TransistorParameters
    W: float = 10e-6
    L: float = 1e-6
    channels: int = 1


# Karsenty and Chelly give 300 K and 77 K; the slopes and exponents join those two points.
_UTB = InversionParameters(
    eot=EPS_OX / 121e-5,
    tsi=46e-9,
    delta_l=0.0,
    delta_w=0.0,
    vth=-0.65,
    dvth_dt=(-0.65 - 0.26) / 223,
    mu_phonon=0.2314,
    mu_coulomb=1e6,
    mu_neutral=0.2557,
    theta0=0.0215,
    dtheta0_dt=(0.0215 + 0.019) / 223,
    rsd_w=103 * 80e-6,
    rsd_exponent=0.594,
    dit=1e14,
    gate_leakage=1e-5,
    off_leakage=1e-8,
)

# Their θ0 for this device has a pole inside the sweep, so Rsd and θ0 are chosen to match only
# β and θ1 = θ0 + β·Rsd: 0.354 /V at 300 K and -0.084 /V at 77 K.
_GRC = replace(
    _UTB,
    eot=EPS_OX / 138e-5,
    tsi=2.2e-9,
    vth=-2.35,
    dvth_dt=(-2.35 + 2.60) / 223,
    mu_phonon=1e6,
    mu_neutral=0.222e-4,
    mu_exponent=2.794,
    theta0=0.0,
    dtheta0_dt=0.0924 / 223,
    rsd_w=1.155e6 * 80e-6,
    rsd_exponent=0.0,
)

# Size and film are Thomas's. The rest is typical; the gate leaks just under 1 µA at 1.5 V.
_FINFET = InversionParameters(
    eot=1.8e-9,
    tsi=65e-9,
    delta_l=0.0,
    delta_w=0.0,
    vth=0.4,
    dvth_dt=-0.5e-3,
    mu_phonon=0.045,
    mu_neutral=0.12,
    theta0=0.1,
    theta2=0.55,
    dit=5e14,
    dibl=0.001,
    gate_leakage=1.7e3,
)

_DUAL_METAL = DualMetalParameters(
    eot=2e-9,
    tsi=10e-9,
    tbox=200e-9,
    delta_l=0.0,
    delta_w=0.0,
    rsd_w=300e-6,
    mu_phonon=0.04,
    mu_neutral=0.06,
)

_PRESETS = {
    "inversion": _Preset(Inversion, InversionParameters()),
    "utb": _Preset(Inversion, _UTB, W=80e-6, L=8e-6),
    "grc": _Preset(Inversion, _GRC, W=80e-6, L=8e-6),
    "finfet": _Preset(Inversion, _FINFET, W=2e-6, L=10e-6, channels=10),
    "junctionless": _Preset(Junctionless, JunctionlessParameters(theta0=0.05, rsd_w=850e-6)),
    "dual-metal": _Preset(DualMetal, _DUAL_METAL, W=1e-6, L=60e-9),
}
_COMPONENTS: Mapping[str, tuple[Callable[[Any, Device], Model], Parameters]] = {
    "diode": (lambda parameters, _: Diode(parameters), DiodeParameters()),
    "kelvin": (lambda parameters, _: KelvinResistor(parameters), KelvinParameters()),
    "capacitor": (MosCapacitor, MosCapacitorParameters()),
}
TRANSISTORS = tuple(_PRESETS)
PRESETS = (*TRANSISTORS, *_COMPONENTS)


def preset_device(name: str) -> Device:
    """The facts of a transistor's preset at its default size."""
    preset = _find(name)
    return Device(
        name=name,
        polarity="n",
        W=preset.W,
        L=preset.L,
        cox=cox_from_eot(preset.parameters.eot),
        tsi=preset.parameters.tsi,
        channels=preset.channels,
        kind=name,
    )


def build_preset(
    name: str, device: Device, changes: Mapping[str, object] = MappingProxyType({})
) -> Model:
    """A preset with `device`'s W, L, polarity and channels, and with `changes` to its parameters.

    The oxide and the film stay the preset's own, so that a wrong EOT in a recipe gives wrong
    results, as it would on a real chip. A device with no W gets the preset's whole array.
    """
    if name in _COMPONENTS:
        build, parameters = _COMPONENTS[name]
        with _naming(name):
            return build(parameters.changed(changes), device)
    preset = _find(name)
    as_published = device.W is None and device.channels == 1
    sized = replace(
        device,
        W=preset.W if device.W is None else device.W,
        L=preset.L if device.L is None else device.L,
        channels=preset.channels if as_published else device.channels,
    )
    with _naming(name):
        return preset.build(varied(preset.parameters.changed(changes), sized), sized)


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"preset '{name}': {error}") from None


def _find(name: str) -> _Preset:
    if name not in _PRESETS:
        raise InputError(f"unknown preset '{name}'; {suggest(name, PRESETS)}")
    return _PRESETS[name]
