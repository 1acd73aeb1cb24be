"""Only what was asked for is computed, in any order and any process, with the same results."""

import os
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from fetrig.analysis.estimate import Estimate
from fetrig.analysis.extraction import Options, extract
from fetrig.analysis.pipeline.grouping import Catalog, Group
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.analysis.pipeline.schedule import Schedule
from fetrig.analysis.table import methods
from fetrig.data.workers import kept_workers, prepare_workers, shared
from tests.analysis import campaigns
from tests.analysis.transistors import Transistor


def facts(results):
    return [
        (r.name, r.value, r.stderr, r.window, r.sweeps, r.warnings, r.bound, repr(r.curve))
        for r in results
    ]


@pytest.mark.parametrize(
    "campaign",
    [
        pytest.param(each, marks=[] if each is campaigns.junctionless else pytest.mark.slow)
        for each in campaigns.CAMPAIGNS
    ],
)
def test_each_result_asked_alone_equals_that_of_a_full_extraction(campaign):
    sweeps = campaign(np.random.default_rng(0))[0]
    everything = extract(sweeps)
    for name in {result.name for result in everything}:
        alone = extract(sweeps, Options(results=(name,)))
        assert facts(alone) == facts(r for r in everything if r.name == name)


def test_a_guessed_polarity_is_said_with_the_first_result_that_was_asked_for():
    sweep = Transistor().transfer()
    sweep = replace(sweep, device=replace(sweep.device, polarity=None))
    first, second = extract([sweep], Options(results=("ss", "vth_y")))
    assert "assumed_polarity" in set(first.warning_codes) - set(second.warning_codes)


def test_a_plug_in_runs_only_what_it_looks_up_and_sees_nothing_later():
    @method(lambda catalog: [Group.of(catalog.sweeps[:1])], Quantity("far", "V"))
    def far(group, context):
        other = context.catalog.sweeps[1]
        assert context.find("near", other) is None
        yield "far", context.need("ss", other), Group.of([other])

    @method("transfer", Quantity("near", "V"))
    def near(group, context):
        yield "near", Estimate(2 * context.need("far", group.sweep).value)

    catalog = Catalog([Transistor().transfer(), Transistor(L=2e-6).transfer()], Options())
    schedule = Schedule(catalog, {**methods(), "far": far, "near": near}, {}, ["far", "near"])
    (found,) = schedule.run(schedule.steps(near)[1])
    assert found.outcome.value == 2 * schedule.context.need("ss", catalog.sweeps[1]).value
    steps = [(name, step) for name, each in methods().items() for step in schedule.steps(each)]
    ran = [(name, step.group.sweep) for name, step in steps if step.entries is not None]
    assert ran == [("swing", catalog.sweeps[1])]


def where(parent, fatal, item):
    if os.getpid() != parent and fatal:
        os._exit(1)
    time.sleep(0.001)
    return item, os.getpid()


@pytest.mark.parametrize("fatal", [False, True])
def test_shared_work_comes_back_whole_and_in_order_even_if_a_worker_is_lost(fatal):
    with shared(range(40), 2, partial(where, os.getpid(), fatal)) as answers:
        items, processes = zip(*answers, strict=True)
    assert items == tuple(range(40))
    assert len(set(processes)) == (1 if fatal else 2)


def test_kept_workers_serve_task_after_task_and_may_be_lost_between_them():
    def processes(fatal):
        with shared(range(40), 2, partial(where, os.getpid(), fatal)) as answers:
            items, found = zip(*answers, strict=True)
        assert items == tuple(range(40))
        return set(found)

    with kept_workers(2):
        prepare_workers(int, "a failure that harms nothing")
        first = processes(False)
        assert len(first) == 2
        assert processes(False) == first
        assert processes(True) == {os.getpid()}
        prepare_workers(int)
        assert processes(False) == {os.getpid()}
