"""Ageing under stress: the drift, its power law, the lifetime, recovery and breakdown."""
