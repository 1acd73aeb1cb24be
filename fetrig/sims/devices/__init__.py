"""What sits between the probes: physical models, and tables of real measurements."""
