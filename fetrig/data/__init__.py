"""What every layer shares: devices, sweeps, results, units, time, and files."""
