import numpy as np
import pytest

from tests.sims.devices.laplace import surface_minima
from tests.sims.devices.measure import amps, made


def device(length=60e-9, **changes):
    return made("dual-metal", changes, L=length)[0]


def threshold(length=60e-9, vd=0.1, vb=0.0, **changes):
    return min(device(length, **changes).thresholds(vd, vb))


def test_surface_minima_are_within_40_mv_of_a_two_dimensional_solution(reference_data):
    path = reference_data / "known" / "dual-metal" / "potential-minima.csv"
    rows = [line for line in path.read_text("utf-8").splitlines() if line[:1].isdigit()]
    errors = [
        np.subtract(
            device(length * 1e-9, l1=l1 * 1e-9, trsd=trsd * 1e-9).surface_minima(vg, vd), to
        )
        for length, l1, trsd, vg, vd, *to in np.loadtxt(rows, delimiter=",")
    ]
    worst, rms = np.abs(errors).max(), np.sqrt(np.mean(np.square(errors)))
    print(f"{np.size(errors)} minima: worst {worst * 1e3:.0f} mV, rms {rms * 1e3:.0f} mV")
    assert worst < 0.040


def test_other_geometries_are_within_60_mv_of_laplaces_equation():
    names = ("l1", "tsi", "eot", "tbox", "trsd")
    errors = []
    for length, *sizes, metal, vg, vd in [
        (30, 15, 6, 1.5, 200, 30, 4.6, 0.1, 0.1),
        (30, 15, 10, 2, 200, 30, 4.6, 0.0, 0.1),
        (40, 20, 8, 2, 100, 30, 4.4, 0.1, 0.5),
        (60, 30, 6, 3, 300, 60, 4.4, 0.2, 1.0),
        (90, 30, 10, 3, 200, 100, 4.4, 0.0, 0.1),
        (150, 100, 8, 1.5, 100, 0, 4.5, 0.2, 1.0),
    ]:
        changes = {name: size * 1e-9 for name, size in zip(names, sizes, strict=True)}
        model = device(length * 1e-9, work_function_2=metal, **changes)
        errors.append(model.surface_minima(vg, vd) - surface_minima(length, *sizes, metal, vg, vd))
    worst, rms = np.abs(errors).max(), np.sqrt(np.mean(np.square(errors)))
    print(f"{np.size(errors)} minima: worst {worst * 1e3:.0f} mV, rms {rms * 1e3:.0f} mV")
    assert worst < 0.060


def test_a_long_channel_follows_the_first_metals_flat_band():
    flat_band = 4.8 - (4.05 + 0.56 + 0.02585 * np.log(1e5))
    front, _ = device(20e-6).surface_minima(0.1, 0.1)
    assert front == pytest.approx((0.1 - flat_band) * (1 - 2 / 205.3), abs=0.002)
    assert device(20e-6).swing(0.1, 0.1) == pytest.approx(0.0605, rel=0.01)


def test_the_back_surface_leaks_first_in_a_short_channel():
    front, back = device(40e-9).thresholds(0.1)
    assert back < front - 0.1
    front, back = device(300e-9).thresholds(0.1)
    assert back == pytest.approx(front, abs=0.01)


def test_threshold_is_flat_above_150_nm_and_rolls_off_below():
    thresholds = [threshold(length * 1e-9) for length in (30, 60, 150, 200, 300)]
    assert (np.diff(thresholds) > 0).all()
    assert thresholds[-1] - thresholds[2] < 0.025
    assert thresholds[2] - thresholds[1] > 0.1


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("eot", ["1.5 nm", "2 nm", "3 nm"]),
        ("tsi", ["6 nm", "8 nm", "10 nm"]),
        ("trsd", [0, "30 nm", "100 nm"]),
        ("l1", ["40 nm", "30 nm", "20 nm"]),
        ("work_function_2", ["4.6 eV", "4.5 eV", "4.4 eV"]),
        ("permittivity", [3.9, 10, 25]),
        ("vd", [0.1, 0.5, 1.0]),
        ("vb", [-2.0, 0.0, 2.0]),
    ],
)
def test_threshold_falls(name, values):
    assert (np.diff([threshold(**{name: value}) for value in values]) < -1e-3).all()


def test_a_longer_second_gate_lowers_the_barrier():
    minima = [device(l1=l1).surface_minima(0.1, 0.1) for l1 in (40e-9, 30e-9, 20e-9)]
    assert (np.diff(minima, axis=0) > 0.01).all()


def test_the_second_metal_screens_the_drain():
    def dibl(**changes):
        return threshold(**changes) - threshold(vd=1.0, **changes)

    assert dibl(work_function_2=4.4) < 0.8 * dibl(work_function_2=4.8)


def test_swing_worsens_as_the_channel_shortens():
    swings = [device(length).swing(0.0, 0.1) for length in (300e-9, 60e-9, 30e-9)]
    assert (np.diff(swings) > 0.01).all()


@pytest.mark.parametrize("kelvin", [300.0, 143.0])
@pytest.mark.parametrize("vd", [0.02, 1.0])
def test_the_terminals_carry_the_analytic_current_below_threshold(kelvin, vd):
    model = device(gate_leakage=0, off_leakage=0)
    for vg in min(model.thresholds(vd, kelvin=kelvin)) + np.array([-0.1, 0, 0.1]) * kelvin / 300:
        expected = model.diffusion_current(vg, vd, kelvin=kelvin)
        assert amps(model, vg, vd, kelvin=kelvin) == pytest.approx(expected, rel=0.15, abs=0)
