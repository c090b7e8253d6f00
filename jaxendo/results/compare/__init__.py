"""Results side by side, as a table or a plot."""

from jaxendo.results.compare.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
