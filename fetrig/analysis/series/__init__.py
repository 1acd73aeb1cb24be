"""Methods for series of lengths, widths, body biases and temperatures."""
