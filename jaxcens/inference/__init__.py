"""Fits, resamples, posteriors and targets of any model, as pure functions of a sample."""
