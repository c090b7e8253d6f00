"""Runs an estimator over many lanes: resampling, chunks, cores and devices."""
