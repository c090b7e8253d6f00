"""Diagnostics. Those of regressions follow Fox, Kleiber and Zeileis, "Diagnostics for 2SLS Regression"."""
