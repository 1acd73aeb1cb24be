import pytest

from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.instruments import scpi
from tests.wire import scripted_link


def run(exchange, action):
    with scripted_link(exchange) as link:
        link.open(Framing())
        return action(link)


def test_every_queued_error_is_quoted():
    replies = ['-222,"Data out of range"', '+12,"Unknown name, sorry"', '+0,"No error"']
    with pytest.raises(
        InstrumentError, match="the sweep: -222 Data out of range; 12 Unknown name,"
    ):
        run([(":SYST:ERR?", r) for r in replies], lambda k: scpi.require_no_error(k, "the sweep"))


def test_an_error_queue_without_end_does_not_hang():
    with pytest.raises(InstrumentError, match="never empties"):
        run([(":SYST:ERR?", '-350,"Overflow"')] * 100, scpi.read_errors)


def test_a_list_of_numbers_is_read():
    assert run([("D?", "+1.0E-003, -2,.5")], lambda k: scpi.ask_numbers(k, "D?")) == [1e-3, -2, 0.5]


def test_a_list_that_ends_oddly_is_believed_if_it_comes_twice():
    assert run([("D?", "1E-05,0.25")] * 2, lambda k: scpi.ask_numbers(k, "D?")) == [1e-5, 0.25]


@pytest.mark.parametrize("reply", ["1,,2", "1.0E", "nan", "1_0", "1,2,", "1.\xa72"])
def test_a_damaged_number_is_a_link_error(reply):
    with pytest.raises(LinkError, match="unexpected reply"):
        run([("D?", reply)], lambda link: scpi.ask_numbers(link, "D?"))


@pytest.mark.parametrize(
    ("replies", "error"),
    [
        (["LSCI,MODEL336,1,2.9"] * 2, InstrumentError),
        (['+0,"No error"'], LinkError),
        (["HP,42#4A,1,1", "HP,4294A,1,1"], LinkError),
    ],
)
def test_another_instrument_is_told_from_a_stale_or_garbled_reply(replies, error):
    with pytest.raises(error):
        run([("*IDN?", r) for r in replies], lambda link: scpi.identify(link, "4294A", "a 4294A"))
