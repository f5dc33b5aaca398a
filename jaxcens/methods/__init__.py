"""A file for each estimator and interval. `catalogue.py` lists them."""
