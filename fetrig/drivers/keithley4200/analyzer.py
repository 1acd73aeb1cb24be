"""The driver that the engine sees."""

from collections.abc import Mapping

from fetrig.drivers.keithley4200.cards import Cards
from fetrig.drivers.keithley4200.kxci import BUSY, Kxci
from fetrig.drivers.keithley4200.user_mode import UserMode
from fetrig.drivers.link import Link
from fetrig.drivers.roles import Integration, Reading


class Keithley4200:
    has_compliance = True

    def __init__(self, link: Link, model: str = "keithley-4200") -> None:
        self._link = link
        self._kxci = Kxci(link)
        self._cards = Cards.unknown(link.name)
        self._user = UserMode(self._kxci)

    def connect(self) -> Mapping[str, object]:
        self._user = UserMode(self._kxci)
        self._kxci.open()
        identity = self._kxci.identify()
        options = self._kxci.ask("*OPT?")
        cards = Cards.listed(self._link.name, options)
        if cards is None:
            raise self._link.garbled("*OPT?", options)
        self._cards = cards
        return {"identity": identity, "cards": cards.names}

    def close(self) -> None:
        self._link.close()

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        self._cards.smu(channel).require(volts, compliance)

    def take_control(self) -> None:
        if self._kxci.poll() & BUSY:
            self._kxci.send("ME4")
        self._user.enter()

    def present_level(self, channel: str) -> float | None:
        return self._user.present_level(self._cards.smu(channel))

    def force(self, channel: str, volts: float, compliance: float) -> None:
        self.require_output(channel, volts, compliance)
        self._user.force(self._cards.smu(channel), volts, compliance)

    def release(self, channel: str) -> None:
        self._user.release(self._cards.smu(channel))

    def nearest_integration(self, channel: str, wanted: Integration) -> Integration:
        return self._cards.smu(channel).nearest(wanted)

    def measure_current(self, channel: str, integration: Integration) -> Reading:
        smu = self._cards.smu(channel)
        return self._user.measure_current(smu, smu.nearest(integration))
