"""A simulated HP 4294A impedance analyzer."""

from fetrig.sims.instruments.hp4294a.instrument import Simulated4294A
from fetrig.sims.instruments.hp4294a.profile import Profile

__all__ = ["Profile", "Simulated4294A"]
