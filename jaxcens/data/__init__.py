"""One real data set: reading it, fitting it and checking the fit."""
