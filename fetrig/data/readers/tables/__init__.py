"""Turning the tables of a file into sweeps: cells, headings, notes, roles and curves."""
