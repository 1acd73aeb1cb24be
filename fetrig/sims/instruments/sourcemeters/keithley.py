"""What the simulated Keithley 2400 and 2450 share."""

from fetrig.sims.circuit import Current, Voltage
from fetrig.sims.instruments.scpi import Rejected
from fetrig.sims.instruments.sourcemeters.smu import OTHER, Channel, SimulatedSmu, one_of, setting

OFF_MODES = one_of("NORMal", "HIMPedance", "ZERO", "GUARd")


class SimulatedKeithley(SimulatedSmu):
    _set_function, _ask_function = setting(
        ":SOURce:FUNCtion[:MODE]", "function", one_of("VOLTage", "CURRent")
    )
    _set_terminals, _ask_terminals = setting(
        ":ROUTe:TERMinals", "terminals", one_of("FRONt", "REAR")
    )

    def vet(self, new: Channel, key: str) -> None:
        x = OTHER[new["function"]]
        least = new[f"range {x}"] * self.profile.least_compliance
        if key == f"limit {x}" and not new[f"autorange {x}"] and new[key] < least:
            raise Rejected(822, "Too small for sense range")
        if key.startswith(("level", "limit")) and not self.has_power_for(new):
            raise Rejected(826, "Attempt to exceed power limit")

    def off_state(self, channel: Channel, mode: str, share: float) -> Voltage | Current | None:
        """In the normal mode, the current is limited to a `share` of its range."""
        limit = channel["limit CURR"]
        return {
            "NORM": Voltage(0.0, share * self.range_for("CURR", limit)),
            "ZERO": Voltage(0.0, limit),
            "GUAR": None,  # a source of 0 A, which leaves the terminal floating
            "HIMP": None,
        }[mode]
