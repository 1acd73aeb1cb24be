"""Methods for noise spectra and time traces."""
