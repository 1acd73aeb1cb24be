"""Grouping sweeps and preparing their curves for the methods."""
