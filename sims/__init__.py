"""Published simulations, run again. A script imports what it reports with from here; README.md has the convention."""

from sims._report import Figure, Table, beside, rate

__all__ = ["Figure", "Table", "beside", "rate"]
