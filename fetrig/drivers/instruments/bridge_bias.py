"""The bias that a capacitance meter can give: on its high terminal, with the low one at 0 V."""

from fetrig.data.errors import InputError


def require_bias(name: str, channel: str, volts: float, most: float) -> None:
    """Raise `InputError` unless the meter `name`, which gives up to ±`most` V, has this level."""
    if channel not in ("high", "low"):
        raise InputError(f"{name} has the channels high and low, not '{channel}'")
    if channel == "low" and volts:
        raise InputError(f"{name}.low is always at 0 V, and cannot give {volts:g} V")
    if not abs(volts) <= most:
        raise InputError(f"{name} gives a bias of up to ±{most:g} V, not {volts:g} V")
