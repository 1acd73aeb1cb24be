"""Instrument drivers, the roles that they fill, and the buses that reach them."""
