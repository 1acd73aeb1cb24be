"""Random transfer curves with one ordinary artefact each, and how their results fare."""

from collections import Counter

import numpy as np

from fetrig.analysis.extraction import extract_curve
from tests.analysis.transistors import Transistor, noisy

VOLTS = {"vth_lin": 0.015, "vth_cc": 0.010, "vth_dgm": 0.030, "vth_y": 0.015}
SHARES = {"ss": 0.08, "gm_max": 0.06}


def somewhere(rng, ids):
    """A point at which the channel conducts: as often in weak inversion as in strong."""
    if rng.random() < 0.5:
        return int(rng.choice(np.flatnonzero(ids > 0.02 * ids[-1])))
    return int(np.argmax(ids > ids[-1] * 10 ** rng.uniform(-6, -0.5)))


def either_way(rng, low, high):
    return rng.choice([-1, 1]) * rng.uniform(low, high)


def scaled(ids, start, count, factor):
    ids = ids.copy()
    ids[start : start + count] *= factor
    return ids


def range_step(rng, vg, ids):
    return scaled(ids, somewhere(rng, ids), len(ids), 1 + either_way(rng, 0.01, 0.05))


def every_range(rng, vg, ids):
    decade = np.clip(np.log10(np.abs(ids)).astype(int), -12, -1)
    return ids * (1 + rng.uniform(-0.02, 0.02, 13))[decade]


def dead_reading(rng, vg, ids):
    return scaled(ids, somewhere(rng, ids), 1, 0.0)


def dead_readings(rng, vg, ids):
    return scaled(ids, somewhere(rng, ids), rng.integers(2, 4), 0.0)


def high_reading(rng, vg, ids):
    return scaled(ids, somewhere(rng, ids), 1, 1 + 10 ** rng.uniform(-1.5, 1))


def low_reading(rng, vg, ids):
    return scaled(ids, somewhere(rng, ids), 1, rng.choice([0.95, 0.8, 0.5, 0.1, -1]))


def spike(rng, vg, ids):
    return ids + ids[-1] * 10 ** rng.uniform(-5, -1) * (vg == rng.choice(vg))


def stuck_reading(rng, vg, ids):
    at = max(1, somewhere(rng, ids))
    return scaled(ids, at, 1, ids[at - 1] / ids[at])


def bump(rng, vg, ids):
    away = (vg - vg[somewhere(rng, ids)]) / rng.uniform(0.03, 0.2)
    return ids * (1 + either_way(rng, 0.01, 0.06) * np.exp(-(away**2)))


def drift(rng, vg, ids):
    away = (vg - vg[somewhere(rng, ids)]) / rng.uniform(0.02, 0.15)
    return ids * (1 + either_way(rng, 0.01, 0.05) * (1 + np.tanh(away)) / 2)


def offset(rng, vg, ids):
    return ids + rng.choice([-1, 1]) * ids[-1] * 10 ** rng.uniform(-7, -1.7)


def trapped_charge(rng, vg, ids):
    shift = either_way(rng, 0.002, 0.008) * (np.arange(len(vg)) >= somewhere(rng, ids))
    return np.where(ids > 0, np.exp(np.interp(vg + shift, vg, np.log(np.abs(ids)))), ids)


def hum(rng, vg, ids):
    beat = np.sin(np.arange(len(vg)) * rng.uniform(0.3, 3) + rng.uniform(0, 6))
    return ids + ids[-1] * 10 ** rng.uniform(-6, -2.5) * beat


def telegraph(rng, vg, ids):
    return ids * (1 + rng.uniform(0.005, 0.03) * (np.cumsum(rng.random(len(vg)) < 0.08) % 2))


def three_digits(rng, vg, ids):
    return np.array([float(f"{each:.2e}") for each in ids])


def clipped(rng, vg, ids):
    return np.minimum(ids, rng.uniform(0.5, 0.95) * ids[-1])


def stray_conductance(rng, vg, ids):
    return ids + rng.choice([-1, 1]) * ids[-1] * 10 ** rng.uniform(-6, -2) * vg / vg[-1]


def gate_leak(rng, vg, ids):
    """A leak that is measured. None, half or all of it reaches the drain."""
    shape = [vg, np.sinh(vg / 0.4), np.exp(vg / 0.3), ids * vg**2][rng.integers(4)]
    ig = shape / shape[-1] * ids[-1] * 10 ** rng.uniform(-3, 0)
    return ids - rng.choice([0, 0, 0.5, 1]) * ig, noisy(ig, 1e-3, 1e-13, rng)


ARTEFACTS = (
    *(range_step, every_range, dead_reading, dead_readings, high_reading, low_reading, spike),
    *(stuck_reading, bump, drift, offset, trapped_charge, hum, telegraph, three_digits, clipped),
    *(stray_conductance, gate_leak),
)


def random_curve(rng):
    """A device, its gate voltages and its current: warm or cold, coarse or fine, quiet or noisy."""
    device = Transistor(
        vt=rng.uniform(0.35, 0.7),
        theta0=rng.uniform(0.1, 0.5),
        rsd=rng.uniform(0, 60),
        ideality=rng.uniform(1.1, 1.6),
        T=rng.choice([300, 300, 200, 77]),
        polarity=rng.choice(["n", "p"]),
    )
    vg = np.arange(-0.2, rng.uniform(1.4, 1.9), rng.choice([0.005, 0.01, 0.02, 0.025, 0.05]))
    noise, floor = 10 ** rng.uniform(-4.5, -2.7), 10 ** rng.uniform(-13.5, -11.5)
    return device, vg, noisy(device.current(vg, 0.05), noise, floor, rng)


def results(device, vg, ids, ig=None):
    columns = {"vg": vg, "id": ids} | ({} if ig is None else {"ig": ig})
    found = extract_curve(device.sweep("transfer", columns, {"vd": 0.05}))
    assert not any("method_failed" in result.warning_codes for result in found)
    return {result.name: result for result in found if result.name in VOLTS | SHARES}


def verdict(result, truth):
    if result.value is None or result.warnings:
        return "warned"
    if truth.value is None:
        return "unchecked"
    tolerance = VOLTS.get(result.name) or SHARES[result.name] * truth.value
    return "right" if abs(result.value - truth.value) <= tolerance else "wrong"


def campaign(seed, count, artefacts=ARTEFACTS):
    """Counts of (artefact, result, verdict), against the same device with no noise or artefact."""
    tally = Counter()
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        device, vg, ids = random_curve(rng)
        truth = results(device, vg, noisy(device.current(vg, 0.05), 1e-6, 1e-14, rng))
        artefact = artefacts[number % len(artefacts)]
        spoilt = np.atleast_2d(artefact(rng, vg, ids))
        for kind, columns in (("clean", [ids]), (artefact.__name__, spoilt)):
            for name, result in results(device, vg, *columns).items():
                tally[kind, name, verdict(result, truth[name])] += 1
    return tally
