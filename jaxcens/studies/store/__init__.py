"""The result folder, and the tables that come from it."""
