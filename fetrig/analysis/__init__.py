"""Pure functions from arrays to results, and the table of which apply to which sweeps."""
