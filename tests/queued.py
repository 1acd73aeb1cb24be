"""What the tests of the queue and of the Set up page share."""

import contextlib
import os

import psutil

from fetrig.app.queue import entries as run_queue
from fetrig.data.runfile.writer import RunWriter
from fetrig.settings.document import Document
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
    entry = run_queue.read_queue().active
    if entry and entry.worker and entry.worker.pid != os.getpid():
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(entry.worker.pid).terminate()
        wait_for(lambda: not entry.worker.is_alive())


def queue_up(out):
    order = run_queue.Order(Document("r.toml", QUICK), str(out), simulation={"source": "inversion"})
    return run_queue.add(order)


def ended_entry(out, status, then=None, **facts):
    """An entry whose run has ended so, while another was waiting if `then` names one.

    For use with the fixture `launched`.
    """
    number, reason = queue_up(out).id, f"{status} by request"
    if then:
        queue_up(then)
    RunWriter.create(out, facts).close(status, reason)
    with run_queue.changing() as queue:
        queue.entry(number).owns_out = True
        queue.end(queue.entry(number), reason)
