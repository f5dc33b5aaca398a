"""An analysis as stages: the sample, fits, resamples, posteriors, and the figures that read them."""
