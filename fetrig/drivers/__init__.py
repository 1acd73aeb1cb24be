"""One module an instrument, behind the small roles of `roles`."""
