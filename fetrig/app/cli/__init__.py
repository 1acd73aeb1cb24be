"""The `fetrig` command: one module a subcommand, listed in `main`."""
