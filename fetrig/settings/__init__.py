"""The values and tables of recipes, scripts and bench files, and errors that name their line."""
