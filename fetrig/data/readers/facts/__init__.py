"""Facts from outside a file: its name, a fetrig.toml, options, and saved fit windows."""
