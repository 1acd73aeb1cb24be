"""A simulated Keysight B1500A."""

from fetrig.sims.instruments.b1500.analyzer import SimulatedB1500
from fetrig.sims.instruments.b1500.hardware import Profile

__all__ = ["Profile", "SimulatedB1500"]
