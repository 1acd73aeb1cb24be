"""Adapters that connect the pure methods to groups of sweeps. `table` lists them."""
