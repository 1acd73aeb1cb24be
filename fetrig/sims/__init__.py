"""Simulated benches: device physics and, apart from it, each instrument's wire protocol."""
