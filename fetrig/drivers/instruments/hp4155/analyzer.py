"""The driver that the engine sees. It changes command set only when the work in hand needs it."""

import re
from collections.abc import Iterator, Mapping
from typing import Literal

from fetrig.data.errors import InputError
from fetrig.drivers.bus.link import Link
from fetrig.drivers.instruments.hp4155.flex import Flex
from fetrig.drivers.instruments.hp4155.session import FRONT_PANEL, CommandSet, Session
from fetrig.drivers.instruments.hp4155.smus import CHANNELS, Smus, resolution
from fetrig.drivers.instruments.hp4155.staircase import staircase_for
from fetrig.drivers.instruments.hp4155.sweep import Pages
from fetrig.drivers.instruments.hp4155.user_mode import UserMode
from fetrig.drivers.roles import (
    ChannelKind,
    Integration,
    ReadBack,
    Reading,
    SweepPlan,
    SweptPoint,
    Wait,
)

_USER_MODE_NOTICE = (
    "Levels set from this computer use the analyzer's 4145 command set, which has three "
    "integration times and no choice of range. The analyzer stays in it afterwards; going back "
    f"to SCPI may need {FRONT_PANEL}."
)
_BUSY_NOTICE = (
    "The analyzer is in a sweep or in standby. Taking it over drops its outputs to 0 V in one step."
)


class HP4155:
    """SMU1 to SMU4 of a `model` from "hp-4155a" to "hp-4156c".

    `line_frequency` [Hz] is the one set on the analyzer, which turns cycles into seconds.
    """

    simulator = "fetrig.sims.instruments.hp4155:Simulated4155"
    hint = "Under System > MISCELLANEOUS, it must be NOT SYSTEM CONTROLLER; note its address."

    def __init__(self, link: Link, model: str, *, line_frequency: Literal[50, 60] = 50) -> None:
        if not re.fullmatch("hp-415[56][abc]", model):
            raise InputError(f"{link.name}: '{model}' is none of hp-4155a to hp-4156c")
        if line_frequency not in (50, 60):
            raise InputError(f"{link.name}: line_frequency is 50 or 60, found {line_frequency!r}")
        self._smus = Smus(link.name, model.removeprefix("hp-").upper(), line_frequency)
        self._session = Session(link, self._smus.model)
        self._commands = self._fresh_commands()

    @classmethod
    def channels(cls, model: str) -> Mapping[str, ChannelKind]:
        return dict.fromkeys(CHANNELS, "smu")

    def connect(self) -> Mapping[str, object]:
        self._session.open()
        self._commands = self._fresh_commands()
        notices = [_USER_MODE_NOTICE] if self._steps_in_user_mode else []
        if isinstance(self._commands, Pages) and self._commands.state() != "IDLE":
            notices.append(_BUSY_NOTICE)
        return {
            "identity": self._session.identity,
            "command_set_found": self._session.command_set.name,
            "line_frequency": self._smus.line_frequency,
            **({"notice": " ".join(notices)} if notices else {}),
        }

    def close(self) -> None:
        self._session.link.close()

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        self._smus.require(channel, volts, compliance)

    def resolution(self, channel: str, volts: float) -> float:
        return resolution(volts)

    def take_control(self) -> None:
        self._commands.take_control()

    def present_level(self, channel: str) -> float | None:
        return self._commands.present_level(self._smus.index(channel))

    def force(self, channel: str, volts: float, compliance: float) -> None:
        self._smus.require(channel, volts, compliance)
        self._stepper().force(self._smus.index(channel), volts, compliance)

    def release(self, channel: str) -> None:
        self._commands.release(self._smus.index(channel))

    def read_output(self, channel: str, *, was_measured: bool = False) -> ReadBack:
        # FLEX refuses to read the current of an output that is off.
        if isinstance(self._commands, Pages) or (was_measured and isinstance(self._commands, Flex)):
            return None
        return self._commands.read_output(self._smus.index(channel))

    def hides_refusals(self, *, own_sweep: bool) -> bool:
        return self._steps_in_user_mode and not own_sweep

    def set_integration(self, channel: str, integration: Integration) -> None:
        self._stepper().set_integration(self.nearest_integration(channel, integration).plc)

    def nearest_integration(self, channel: str, wanted: Integration) -> Integration:
        self._smus.index(channel)
        if self._steps_in_user_mode:
            return self._smus.nearest_in_user_mode(wanted)
        return self._smus.nearest(wanted)

    def measure_current(self, channel: str, integration: Integration) -> Reading:
        integration = self.nearest_integration(channel, integration)
        return self._stepper().measure_current(self._smus.index(channel), integration)

    def require_current(self, channel: str, amps: float, compliance: float) -> None:
        self._smus.require_current(channel, amps, compliance)

    def force_current(self, channel: str, amps: float, compliance: float) -> None:
        self._smus.require_current(channel, amps, compliance)
        self._stepper().force_current(self._smus.index(channel), amps, compliance)

    def measure_voltage(self, channel: str, integration: Integration) -> Reading:
        plc = self.nearest_integration(channel, Integration(integration.plc)).plc
        return self._stepper().measure_voltage(self._smus.index(channel), plc)

    def present_current(self, channel: str) -> float | None:
        """Known only of a current that was set since `connect`."""
        smu = self._smus.index(channel)
        return None if isinstance(self._commands, Pages) else self._commands.currents.get(smu)

    def require_sweep(self, plan: SweepPlan) -> None:
        staircase_for(plan, self._smus)

    def nearest_sweep_integration(self, channel: str, wanted: Integration) -> Integration:
        """What `run_sweep` would really use, which on an A has more choice than user mode."""
        self._smus.index(channel)
        return self._smus.nearest(wanted)

    def run_sweep(self, plan: SweepPlan, wait: Wait) -> Iterator[SweptPoint]:
        """An analyzer that measures a double sweep's turning point once yields it once."""
        stairs = staircase_for(plan, self._smus)
        if not isinstance(self._commands, Pages):
            self._session.enter_scpi()
            self._commands = Pages(self._session, self._smus)
        yield from self._commands.run(plan, stairs, wait)

    @property
    def _steps_in_user_mode(self) -> bool:
        return not self._smus.has_flex or self._session.command_set is CommandSet.HP4145

    def _fresh_commands(self) -> Pages | Flex | UserMode:
        if self._session.command_set is CommandSet.SCPI:
            return Pages(self._session, self._smus)
        if self._session.command_set is CommandSet.FLEX:
            return Flex(self._session, self._smus)
        return UserMode(self._session, self._smus)

    def _stepper(self) -> Flex | UserMode:
        if isinstance(self._commands, Pages):
            if self._smus.has_flex:
                self._session.enter_flex()
                self._commands = Flex(self._session, self._smus, just_reset=True)
            else:
                self._session.enter_4145()
                self._commands = UserMode(self._session, self._smus, just_reset=True)
        return self._commands
