"""Monte Carlo: estimators over simulated draws."""
