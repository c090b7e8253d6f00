"""Diagnostics of linear regressions, after Fox, Kleiber and Zeileis, "Diagnostics for 2SLS Regression"."""
