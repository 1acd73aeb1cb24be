"""The Keithley 4200-SCS and 4200A-SCS, through KXCI."""

from fetrig.drivers.instruments.keithley4200.analyzer import Keithley4200

__all__ = ["Keithley4200"]
