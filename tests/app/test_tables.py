"""What the tables choose to show of many results."""

import io

from rich.console import Console

from fetrig.analysis.extraction import extract
from fetrig.app.terminal.tables import print_results
from fetrig.data.device import Device
from fetrig.data.messages import Code
from fetrig.data.result import Result
from tests.analysis.transistors import Transistor


def printed(results, **options):
    console = Console(file=io.StringIO(), width=100)
    print_results(results, console, **options)
    return console.file.getvalue()


def test_bent_y_functions_leave_the_overview_and_shared_refusals_are_said_once():
    devices = [Transistor(theta2=0.5, name=name) for name in "ABC"]
    results = extract(
        device.transfer(vd=vd, source=f"{device.name}{vd}")
        for device in devices
        for vd in (0.05, 1.0)
    )
    text = printed(results)
    overview = text.partition("\n\n")[0].splitlines()[1]
    assert "µFE" in overview and "µ0" not in overview
    assert "g0(Vg)" not in text and "--all says why" in text
    assert printed(results, everything=True).count("g0(Vg)[") == 1
    assert text.count("≤") == 3 and printed(results, everything=True).count("≤") == 6


def test_results_that_repeat_over_temperature_are_one_table_with_one_note():
    results = [
        Result("dibl", 0.05, "V/V", Device("A"), {"T": T}, warnings=(low,))
        for T, share in ((77.0, 0.05), (150.0, 0.12), (300.0, 0.09))
        for low in [Code.APPROXIMATION("it is {} low", share)]
    ]
    text = printed(results)
    assert text.count("DIBL") == 2 and "it is 5–12% low" in text
