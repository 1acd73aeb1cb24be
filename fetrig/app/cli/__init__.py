"""The `fetrig` command: its subcommands, and the options that they share."""
