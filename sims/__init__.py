"""Published simulations, run again. README.md says how a script reports with these."""

from sims._report import Figure, Table, beside, rate

__all__ = ["Figure", "Table", "beside", "rate"]
