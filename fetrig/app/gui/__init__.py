"""The dashboard. It measures and derives nothing itself, and shows what the other layers give."""
