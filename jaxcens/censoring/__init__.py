"""Plans of life tests, and the samples that they give."""
