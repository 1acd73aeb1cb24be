"""Writing sweeps as files that other programs read."""
