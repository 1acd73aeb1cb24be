"""The HP/Agilent 4155 and 4156 parameter analyzers, models A, B and C."""

from fetrig.drivers.instruments.hp4155.analyzer import HP4155

__all__ = ["HP4155"]
