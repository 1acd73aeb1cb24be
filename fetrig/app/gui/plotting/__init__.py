"""Drawing plots on the screen."""
