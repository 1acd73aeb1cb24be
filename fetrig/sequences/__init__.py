"""The bench, the engine and its guardian, recipes, and the built-in sequences."""
