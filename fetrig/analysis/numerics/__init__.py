"""Fits, derivatives and peaks, with their errors."""
