"""The failures that a test did not see, and their laws under a lifetime."""
