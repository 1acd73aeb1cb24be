"""Joining an analyzer's spans into one spectrum of the drain current."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fetrig.analysis.noise.spurs import find_spurs
from fetrig.data.errors import InputError
from fetrig.data.messages import Code
from fetrig.data.sweep import Flag, FlagArray, FloatArray
from fetrig.data.units import format_quantity
from fetrig.drivers.noise_roles import LINES, Gain, Spectrum

Band = tuple[float, float]

_FIRST_BIN = 8  # below it, DC and 1/f noise leak in through the window
_LARGEST_JUMP = 16  # between two spans, so that they still overlap by some 40 bins
_CLEAR_OF_FLOOR = 3.0
_MOST_LEFT_IN = 0.1  # the share of a spectrum that may be a floor which nothing took away
_SMOOTHING = 15  # bins on either side


class Corrected(NamedTuple):
    columns: dict[str, FloatArray]
    flags: FlagArray
    warnings: list[str]


def plan_spans(band: Band, spans: Sequence[float]) -> list[float]:
    """The fewest of an analyzer's spans that cover a band, rising."""
    low, high = band
    reaching = [span for span in spans if span >= high]
    resolving = [span for span in spans if span / LINES * _FIRST_BIN <= low]
    if not reaching or not resolving:
        least, most = spans[0] / LINES * _FIRST_BIN, spans[-1]
        raise InputError(f"the spectrum analyzer covers {_hertz(least)} to {_hertz(most)}")
    plan = [reaching[0]]
    while plan[-1] > resolving[-1]:
        plan.append(max(plan[-1] / _LARGEST_JUMP, resolving[-1]))
    return plan[::-1]


def current_spectrum(
    measured: Sequence[Spectrum],
    background: Sequence[Spectrum] | None,
    band: Band,
    *,
    gain: Gain,
    gd: float,
    ac_corner: float,
    averages: int,
    voltage_noise: float,
) -> Corrected:
    """Sid = (Sv - background)·S²·(1 + Rin·gd)² / |H|² - (en·gd)², from spans in rising order.

    `voltage_noise` is the amplifier's en [V/√Hz], or 0 if the background already holds it.
    Without a background nothing is subtracted, and the floor is the amplifier's nominal one.
    """
    hertz = [part.hertz for part in measured]
    edges = itertools.pairwise([0.0, *(f[-1] for f in hertz)])
    kept = np.concatenate(
        [
            (f > start) & (f >= band[0]) & (f <= band[1])
            for f, (start, _) in zip(hertz, edges, strict=True)
        ]
    )
    f, sv = np.concatenate(hertz)[kept], np.concatenate([part.density for part in measured])[kept]
    amplifier_loss = 1 + (f / gain.bandwidth) ** 2
    loss = amplifier_loss * (1 + (ac_corner / f) ** 2)
    to_current = (gain.sensitivity * (1 + gain.input_resistance * gd)) ** 2 * loss
    lines = np.concatenate([_lines(part) for part in measured])[kept]
    from_voltage = (voltage_noise * gd) ** 2 / to_current
    if background is None:
        floor = gain.floor / gain.sensitivity**2 / loss + from_voltage
        columns = {"f": f, "sid": sv * to_current, "sid_floor": floor * to_current, "sv": sv}
    else:
        idle = np.concatenate([part.density for part in background])[kept]
        floor = idle + from_voltage
        lines |= np.concatenate([_lines(part) for part in background])[kept] & (idle > 0.1 * sv)
        columns = {"f": f, "sid": (sv - floor) * to_current, "sid_floor": floor * to_current}
        columns |= {"sv": sv, "sv_background": idle}
    valid = np.isfinite(columns["sid"])
    # Judged on a neighbourhood: bin by bin, only those that happened to read high would pass.
    usable = valid & ~lines
    buried = _smoothed(sv, usable) < _CLEAR_OF_FLOOR * _smoothed(floor, usable)
    flags = (
        lines * int(Flag.MAINS)
        | buried * int(Flag.BELOW_FLOOR)
        | (loss > 2) * int(Flag.ROLL_OFF)
        | ~valid * int(Flag.INVALID)
    )
    warnings = _steps_between(measured, averages) + _floor_warning(f, buried)
    if background is None:
        warnings += _left_in_warning(f, _smoothed(floor, usable), _smoothed(sv, usable), buried)
    if np.any(amplifier_loss > 2):
        warnings.append(
            Code.INSTRUMENT_LIMIT(
                f"above {_hertz(gain.bandwidth)} the amplifier's roll-off needed a correction of "
                "more than 3 dB, from a nominal corner"
            )
        )
    return Corrected(columns, flags.astype(np.int64), warnings)


def _lines(part: Spectrum) -> np.ndarray:
    """Mains harmonics, and other narrow lines such as a cryocooler's."""
    spurs = find_spurs(part.hertz[2:], part.density[2:])
    return np.append([False, False], spurs.mains | spurs.other)


def _smoothed(values: FloatArray, usable: np.ndarray) -> FloatArray:
    """Running sums of the usable values, for comparing one spectrum with another."""
    sums = np.convolve(np.where(usable, values, 0.0), np.ones(2 * _SMOOTHING + 1))
    return np.asarray(sums[_SMOOTHING:-_SMOOTHING])


def _floor_warning(f: FloatArray, buried: np.ndarray) -> list[str]:
    """Only if the lowest decade is hit. 1/f noise always ends somewhere, and flags show where."""
    if buried[f <= 10 * f[0]].mean() < 0.2:
        return []
    where = f"from {_hertz(f[buried][0])} to {_hertz(f[buried][-1])}"
    return [Code.NOISE_FLOOR(f"the device's noise is near or under the system's floor {where}")]


def _left_in_warning(
    f: FloatArray, floor: FloatArray, total: FloatArray, buried: np.ndarray
) -> list[str]:
    raised = (floor > _MOST_LEFT_IN * total) & ~buried
    if not raised.any():
        return []
    return [
        Code.NOISE_FLOOR(
            "with no background, over a tenth of the spectrum is the amplifier's own noise "
            f"from {_hertz(f[raised][0])}"
        )
    ]


def _steps_between(parts: Sequence[Spectrum], averages: int) -> list[str]:
    """Where two spans overlap, they must hold the same power. A step is never scaled away."""
    warnings = []
    for narrow, wide in itertools.pairwise(parts):
        high = float(narrow.hertz[-1])
        low = max(high / 4, _FIRST_BIN * float(wide.hertz[0]))
        ratio = _mean_density(wide, low, high) / _mean_density(narrow, low, high)
        independent_bins = (high - low) / wide.hertz[0] / 4
        if abs(np.log(ratio)) > 0.1 + 5 / np.sqrt(independent_bins * averages):
            warnings.append(
                Code.IMPLAUSIBLE(
                    f"two spans differ by {abs(10 * np.log10(ratio)):.1f} dB below {_hertz(high)}: "
                    "the noise drifted, or a stage was overloaded"
                )
            )
    return warnings


def _mean_density(part: Spectrum, low: float, high: float) -> float:
    """Tapered, so that a line at an edge counts alike in fine bins and in coarse ones."""
    weights = np.sin(np.pi * np.clip((part.hertz - low) / (high - low), 0, 1)) ** 2
    valid = np.isfinite(part.density)
    return float(np.average(part.density[valid], weights=weights[valid]))


def _hertz(value: float) -> str:
    return format_quantity(value, "Hz", 3)
