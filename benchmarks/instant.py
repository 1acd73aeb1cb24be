"""An analyzer that takes no time, so that only an engine's own work is left to measure."""

from pathlib import Path

from fetrig.drivers.roles import Integration, Reading

BENCH = f"""
[instruments.analyzer]
model = '{Path(__file__).resolve()}:InstantAnalyzer'
resource = "none"

[setups.iv]
gate = "analyzer.SMU1"
drain = "analyzer.SMU2"
"""


class InstantAnalyzer:
    def __init__(self, link: object = None, model: str = "") -> None:
        self._volts: dict[str, float] = {}

    def connect(self) -> dict[str, object]:
        return {"identity": "instant"}

    def present_level(self, channel: str) -> float:
        return self._volts.get(channel, 0.0)

    def force(self, channel: str, volts: float, compliance: float) -> None:
        self._volts[channel] = volts

    def nearest_integration(self, channel: str, wanted: Integration) -> Integration:
        return wanted

    def measure_current(self, channel: str, integration: Integration | None = None) -> Reading:
        return Reading(1e-6 * (2 + self._volts["SMU1"]) if channel == "SMU2" else 1e-13)

    def _nothing(self, *arguments: object) -> None:
        pass

    nearest_sweep_integration = nearest_integration
    close = take_control = release = require_output = require_sweep = run_sweep = _nothing
