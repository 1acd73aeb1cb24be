"""What the tests of the queue and of the Set up page share."""

import contextlib

import psutil

from fetrig.app.queue import entries as run_queue
from tests.processes import wait_for

QUICK = """\
[device]
name = "first"
polarity = "n"
W = "10 um"
L = "1 um"
limits = { vg = [-1.5, 1.5], vd = [-0.1, 1.2] }

[[measure]]
kind = "transfer"
vg = { start = 0, stop = 1, points = 5 }
vd = "50 mV"
"""
ENDLESS = QUICK + 'hold = "10 h"\n'


def statuses():
    return [entry.status() for entry in run_queue.read_queue().entries]


def is_idle():
    return run_queue.read_queue().active is None


def end_the_worker():
    run_queue.hold("the test is over")
    if entry := run_queue.read_queue().active:
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(entry.worker.pid).terminate()
        wait_for(lambda: not entry.worker.is_alive())
