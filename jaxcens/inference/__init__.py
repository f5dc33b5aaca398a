"""Estimators and intervals, as pure functions of a sample."""
