"""Measure transistors on a cryogenic bench and extract their parameters."""
