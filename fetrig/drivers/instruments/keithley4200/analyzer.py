"""The driver that the engine sees. Each method is described with its role."""

from collections.abc import Iterator, Mapping, Sequence

from fetrig.data.errors import InputError
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError
from fetrig.drivers.instruments.keithley4200.cards import Cards
from fetrig.drivers.instruments.keithley4200.cvu import ABORT, Correction, Cvu, CvuModel
from fetrig.drivers.instruments.keithley4200.kxci import Kxci, last_digit
from fetrig.drivers.instruments.keithley4200.own_test import stop_test
from fetrig.drivers.instruments.keithley4200.system_mode import SystemSweep
from fetrig.drivers.instruments.keithley4200.user_mode import UserMode
from fetrig.drivers.roles import (
    AcSignal,
    Admittance,
    ChannelKind,
    Integration,
    ReadBack,
    Reading,
    SweepPlan,
    SweptPoint,
    Wait,
)

_CVU_CHANNEL = "high"


class Keithley4200:
    """A `CurrentSource` with the channels "SMU1" and up, and a `CapacitanceMeter` with "high".

    KXCI does not tell which CVU is installed or how it is set up, so the bench file does:
    `cvu_model`, the stored `cvu_corrections` to apply, and the `cvu_cable` length in metres.
    """

    simulator = "fetrig.sims.instruments.keithley4200:Simulated4200"
    hint = "Close Clarius or KITE, choose GPIB or Ethernet in KCon, and start KXCI."

    def __init__(
        self,
        link: Link,
        model: str = "keithley-4200",
        *,
        cvu_model: CvuModel = "4210",
        cvu_corrections: Sequence[Correction] = (),
        cvu_cable: float | None = None,
    ) -> None:
        self._link = link
        self._kxci = Kxci(link)
        self._cards = Cards.unknown(link.name)
        self._user = UserMode(self._kxci)
        self._cvu = Cvu(self._kxci, cvu_model, cvu_corrections, cvu_cable)
        self._identity: str | None = None

    @classmethod
    def channels(cls, model: str) -> Mapping[str, ChannelKind]:
        return {**{f"SMU{n}": "smu" for n in range(1, 10)}, _CVU_CHANNEL: "bias", "low": "return"}

    def connect(self) -> Mapping[str, object]:
        """A running test is left alone, and the cards are then learnt in `take_control`."""
        self._user.forget()
        self._cvu.forget()
        try:
            self._kxci.open()
            idle = self._identify()
        except LinkError as error:
            if self._identity is not None:
                raise
            raise type(error)(
                f"{error}. Is this a Keithley 4200, with Clarius closed, KXCI running, "
                "and this port or address set in KCon?"
            ) from error
        return self._description(idle)

    def close(self) -> None:
        self._link.close()

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        if channel == _CVU_CHANNEL:
            self._installed_cvu().require_bias(volts)
        else:
            self._cards.smu(channel).require(volts, compliance)

    def resolution(self, channel: str, volts: float) -> float:
        """That of the command. The cards' own is not known."""
        return last_digit(volts)

    def take_control(self) -> None:
        self._user.forget()
        if not self._kxci.is_idle():
            self._cvu.forget()
            # Nothing tells whose test it is. The abort that does not apply leaves only an error.
            stop_test(self._kxci, "ME4", *[ABORT] * self._cards.has_cvu)
            if not self._identify():
                raise InstrumentError(f"{self._link.name} starts a new test after each abort")
        self._user.enter()

    def present_level(self, channel: str) -> float | None:
        """An SMU is asked, so in compliance it gives less than it was set to. The CVU cannot be."""
        if channel == _CVU_CHANNEL:
            return self._installed_cvu().level
        return self._user.present_level(self._cards.smu(channel))

    def force(self, channel: str, volts: float, compliance: float) -> None:
        self.require_output(channel, volts, compliance)
        if channel == _CVU_CHANNEL:
            self._cvu.force(volts)
        else:
            self._user.force(self._cards.smu(channel), volts, compliance)

    def release(self, channel: str) -> None:
        if channel == _CVU_CHANNEL:
            self._installed_cvu().release()
        else:
            self._user.release(self._cards.smu(channel))

    def read_output(self, channel: str, *, was_measured: bool = False) -> ReadBack:
        return None if channel == _CVU_CHANNEL else self._user.read_output(self._cards.smu(channel))

    def hides_refusals(self, *, own_sweep: bool) -> bool:
        return not self._kxci.reports_arguments

    def set_integration(self, channel: str, integration: Integration) -> None:
        self._user.set_integration(self._cards.smu(channel), integration)

    def nearest_integration(self, channel: str, wanted: Integration) -> Integration:
        return self._cards.smu(channel).nearest(wanted)

    nearest_sweep_integration = nearest_integration

    def measure_current(self, channel: str, integration: Integration) -> Reading:
        return self._user.measure_current(self._cards.smu(channel), integration)

    def require_current(self, channel: str, amps: float, compliance: float) -> None:
        self._cards.smu(channel).require_current(amps, compliance)

    def force_current(self, channel: str, amps: float, compliance: float) -> None:
        self.require_current(channel, amps, compliance)
        self._user.force_current(self._cards.smu(channel), amps, compliance)

    def measure_voltage(self, channel: str, integration: Integration) -> Reading:
        return self._user.measure_voltage(self._cards.smu(channel), integration.plc)

    def present_current(self, channel: str) -> float | None:
        """Known only of a current that was set since `take_control`."""
        if channel == _CVU_CHANNEL:
            return None
        forced = self._user.forced_current(self._cards.smu(channel))
        return None if forced is None else forced[0]

    def require_sweep(self, plan: SweepPlan) -> None:
        SystemSweep(self._kxci, self._cards, plan)

    def run_sweep(self, plan: SweepPlan, wait: Wait) -> Iterator[SweptPoint]:
        return SystemSweep(self._kxci, self._cards, plan).run(self._user, wait)

    def require_signal(self, signal: AcSignal) -> None:
        self._installed_cvu().require_signal(signal)

    def set_signal(self, signal: AcSignal) -> AcSignal:
        return self._installed_cvu().set_signal(signal)

    def own_corrections(self) -> list[str]:
        return list(self._cvu.corrections)

    def measure_admittance(self, wait: Wait) -> Admittance:
        return self._installed_cvu().measure()

    def require_bias_sweep(self, values: Sequence[float], *, hold: float, delay: float) -> None:
        self._installed_cvu().require_sweep(values, hold, delay)

    def run_bias_sweep(
        self, values: Sequence[float], wait: Wait, *, hold: float, delay: float
    ) -> Iterator[tuple[float, Admittance]]:
        return self._installed_cvu().run_sweep(values, wait, hold=hold, delay=delay)

    def _installed_cvu(self) -> Cvu:
        if not self._cards.has_cvu:
            raise InputError(f"{self._link.name} has no CVU among {', '.join(self._cards.names)}")
        return self._cvu

    def _identify(self) -> bool:
        """False while a test keeps the instrument from answering."""
        identity = self._kxci.identify()
        if identity is None:
            return False
        options = self._kxci.ask("*OPT?")
        cards = Cards.listed(self._link.name, options)
        # On reconnecting, a list that lost a card would leave its output out of reach.
        changed = cards and self._identity and cards.names != self._cards.names
        if cards is None or (changed and self._kxci.ask("*OPT?") != options):
            raise self._link.garbled("*OPT?", options)
        self._identity, self._cards = identity, cards
        return True

    def _description(self, idle: bool) -> Mapping[str, object]:
        description: dict[str, object] = {"identity": self._identity or "busy, so not identified"}
        if self._identity is not None:
            description["cards"] = self._cards.names
        if not idle:
            description["notice"] = "It is running a test of its own, so its outputs may be on."
        elif any("RPM" in name for name in self._cards.names):
            description["notice"] = (
                "An SMU that is wired through a 4225-RPM reaches the device only if the RPM has "
                "been switched to it."
            )
        return description
