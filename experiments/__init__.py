"""Four published papers, recomputed with the public API. Run `python -m experiments`."""
