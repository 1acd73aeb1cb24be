"""Applying levels within limits, and ramping them down whatever has failed."""
