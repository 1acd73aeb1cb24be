"""The dashboard's Analyse page: the sweeps, their plots and their results."""
