"""A simulated HP 4155 or 4156 (A, B or C), with its three command sets.

Left out: the 41501 expander, pulses, stress, quasi-static C-V, user functions, sampling in FLEX
and the 4145's system mode. Their commands are refused.
"""

from fetrig.sims.instruments.hp4155.analyzer import Simulated4155
from fetrig.sims.instruments.hp4155.profile import Profile

__all__ = ["Profile", "Simulated4155"]
