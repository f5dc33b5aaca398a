"""Models: named parameters, and the likelihood that they give a sample."""
