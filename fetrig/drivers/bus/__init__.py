"""Connections to instruments: framing, time-outs and adapters."""
