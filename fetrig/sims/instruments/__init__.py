"""A simulator for each instrument's protocol."""
