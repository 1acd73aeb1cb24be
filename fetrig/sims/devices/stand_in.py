"""A transistor that suits any recipe, for a dry run that knows nothing of the real one."""

from fetrig.data.sweep import FloatArray
from fetrig.sims.devices.model import GateAdmittance, Model, Terminals


class StandIn(Model):
    """`model`, with the gate voltages `span` mapped onto its `own_span`, and no gate current."""

    def __init__(
        self, model: Model, span: tuple[float, float], own_span: tuple[float, float]
    ) -> None:
        self._model = model
        self._scale = (own_span[1] - own_span[0]) / (span[1] - span[0])
        self._offset = own_span[0] - self._scale * span[0]

    def currents(self, volts: Terminals, kelvin: float) -> Terminals:
        _, drain, source, _ = self._model.currents(self._mapped(volts), kelvin)
        channel = (drain - source) / 2
        return Terminals(0.0, channel, -channel, 0.0)

    def admittance(self, volts: Terminals, kelvin: float, hertz: float) -> GateAdmittance:
        return self._model.admittance(self._mapped(volts), kelvin, hertz)

    def noise(self, volts: Terminals, kelvin: float, hertz: FloatArray) -> FloatArray:
        return self._model.noise(self._mapped(volts), kelvin, hertz)

    def _mapped(self, volts: Terminals) -> Terminals:
        gate, drain, source, _ = volts
        return Terminals(self._offset + self._scale * gate, drain, source, source)
