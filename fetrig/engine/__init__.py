"""Steps that a resume replays, the run's record, faults and temperature control."""
