"""An analysis as stages: the sample, fits, resamples, posteriors, and the results that read them."""
