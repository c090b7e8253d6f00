"""The Gaussian copula correction: ranks, then normal scores, then controls, then least squares."""
