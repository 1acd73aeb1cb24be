"""Methods for transfer and output curves."""
