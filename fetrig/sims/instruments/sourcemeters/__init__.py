"""Simulated SMUs that speak SCPI: the Keithley 2400 and 2450 families, and the Keysight B2900."""

from fetrig.sims.instruments.sourcemeters.b2900 import SimulatedB2900
from fetrig.sims.instruments.sourcemeters.keithley2400 import Simulated2400
from fetrig.sims.instruments.sourcemeters.keithley2450 import Simulated2450
from fetrig.sims.instruments.sourcemeters.profile import Profile

__all__ = ["Profile", "Simulated2400", "Simulated2450", "SimulatedB2900"]
