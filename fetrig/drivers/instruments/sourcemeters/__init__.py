"""SMUs that speak SCPI: the Keithley 2400 and 2450 families, and the Keysight B2900."""

from fetrig.drivers.instruments.sourcemeters.b2900 import KeysightB2900
from fetrig.drivers.instruments.sourcemeters.keithley import Keithley2400, Keithley2450

__all__ = ["Keithley2400", "Keithley2450", "KeysightB2900"]
