"""The built-in measurements."""
