"""Words and users' code, turned into a checked request."""
