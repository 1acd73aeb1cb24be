"""Methods for C-V curves, and for junctionless films."""
