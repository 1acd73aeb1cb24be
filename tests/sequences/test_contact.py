"""A device that is merely unusual is never taken for one that has lost contact."""

import math

import pytest

from fetrig.sims.devices.model import Model, Terminals
from tests.rehearsal import SPLIT_CV, TRANSFER, Rehearsal, complete, logged, recipe

STRICT = {"contact": "stop"}
OFF_STATE = TRANSFER | {"vg": {"start": -0.6, "stop": -0.1, "step": 0.05}}
OUTPUT = {"kind": "output", "vd": {"start": 0, "stop": 1, "points": 5}, "vg": [-1.2, 0, 1.2]}


class Resistive(Model):
    def __init__(self, siemens):
        self._siemens = siemens

    def currents(self, volts, kelvin):
        amps = self._siemens(volts.gate) * (volts.drain - volts.source)
        return Terminals(0.0, amps, -amps, 0.0)


def electrons(vg):
    return 1e-5 * math.log1p(math.exp((vg - 0.6) / 0.03))


def ambipolar(_):
    return Resistive(lambda vg: electrons(vg) + 3 * electrons(-vg))


def sweep(start, stop, **more):
    return TRANSFER | {"vg": {"start": start, "stop": stop, "step": 0.1}, "vd": [0.1, 1], **more}


@pytest.mark.parametrize("mode", ["host", "instrument"])
@pytest.mark.parametrize("ends", [(-1.2, 1.2), (1.2, -1.2)])
def test_an_ambipolar_transfer_curve_is_left_in_peace(tmp_path, ends, mode):
    text = recipe(sweep(*ends, double=True, sweep=mode), on_fault=STRICT)
    run = Rehearsal(tmp_path, text, chip=ambipolar).run()
    assert run.status == "finished" and not any(s.warnings or s.flags.any() for s in run.sweeps)
    assert not any("going back" in text for text in logged(run, "info"))


def test_a_collapse_is_no_fault_if_the_device_still_conducts_where_it_did(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(OUTPUT, on_fault=STRICT), chip=ambipolar)
    run = rehearsal.run()
    assert run.status == "finished" and not any(s.warnings or s.flags.any() for s in run.sweeps)
    assert "going back to Vg = -1.2 V" in "".join(logged(run, "info"))
    rehearsal.assert_gentle()


def test_a_collapse_that_cannot_be_tested_only_warns(tmp_path):
    run = Rehearsal(tmp_path, recipe(OUTPUT | {"sweep": "instrument"}), chip=ambipolar).run()
    assert run.status == "finished" and "may have lost contact" in run.sweeps[1].warnings[0]


@pytest.mark.parametrize(
    ("measures", "scale", "leak"),
    [([TRANSFER, OFF_STATE], 1, 0), ([TRANSFER, OFF_STATE], 1e-3, 0), ([OFF_STATE], 1, 2e-10)],
    ids=["after the on state", "after a faint one", "alone"],
)
def test_a_sweep_of_the_off_state_is_no_fault(tmp_path, measures, scale, leak):
    device = Resistive(lambda vg: scale * electrons(vg) + leak)
    run = Rehearsal(tmp_path, recipe(*measures, on_fault=STRICT), chip=lambda _: device).run()
    assert (run.status, len(complete(run))) == ("finished", len(measures))


def test_the_off_member_of_an_output_family_gets_no_warning(tmp_path):
    device = Resistive(electrons)
    run = Rehearsal(tmp_path, recipe(TRANSFER, OUTPUT), chip=lambda _: device).run()
    assert run.status == "finished" and not logged(run, "warning")


def test_an_off_state_sweep_with_the_probes_lifted_is_one(tmp_path):
    text = recipe(TRANSFER, OFF_STATE | {"hold": 60}, on_fault=STRICT)
    assert "no drain current" in Rehearsal(tmp_path, text).fault("open@30").run().facts["reason"]


@pytest.mark.parametrize(
    ("vg", "status"), [(OFF_STATE["vg"], "finished"), (SPLIT_CV["vg"], "failed")]
)
def test_a_flat_cgc_is_a_fault_only_where_the_channel_is_known_to_form(tmp_path, vg, status):
    text = recipe(TRANSFER, SPLIT_CV | {"vg": vg, "hold": 60}, device={"L": "10 um"})
    run = Rehearsal(tmp_path, text).fault("open@30").run()
    assert run.status == status and "Cgc does not change" in run.sweeps[1].warnings[-1]


def test_the_screen_turns_the_device_off_even_if_no_measurement_does(tmp_path):
    text = recipe(OUTPUT | {"vg": [0.9, 1.2]}, screen={"min_on_off": 1e4})
    assert Rehearsal(tmp_path, text).run().status == "finished"
