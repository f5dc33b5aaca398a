"""A unit's life under samples, causes and stresses, and `model`."""
