"""Live runs and tables of results in the terminal."""
