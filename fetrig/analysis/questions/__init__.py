"""Questions to the data: keys, selections and formulas, for every front end."""
