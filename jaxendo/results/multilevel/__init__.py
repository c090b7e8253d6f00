"""A multilevel fit: a result for each estimator, and the mapping that holds them."""

from jaxendo.results.multilevel.mapping import MultilevelResults
from jaxendo.results.multilevel.one import MultilevelResult
from jaxendo.results.multilevel.stack import Stack

__all__ = ["MultilevelResult", "MultilevelResults", "Stack"]
