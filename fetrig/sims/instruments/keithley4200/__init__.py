"""A simulated Keithley 4200-SCS or 4200A-SCS, speaking KXCI over Ethernet or GPIB."""

from fetrig.sims.instruments.keithley4200.instrument import Simulated4200
from fetrig.sims.instruments.keithley4200.profile import Profile

__all__ = ["Profile", "Simulated4200"]
