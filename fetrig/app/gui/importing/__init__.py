"""Importing a table whose columns are unclear."""
