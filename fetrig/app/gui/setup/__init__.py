"""The dashboard's Set up page: a bench, a recipe, the dry run, the queue, and landing probes."""

from fetrig.app.gui.setup.page import SetupPage

__all__ = ["SetupPage"]
