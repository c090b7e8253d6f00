"""Correct regressions for endogeneity, with or without instruments."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Each public name and its home. They load on first use: a least-squares fit never pays for importing JAX.
_HOMES = {
    "JaxendoError": "errors",
    "JaxendoWarning": "errors",
    "Result": "results.result",
    "datasets": "datasets",
    "ols": "models.ols",
    "read_table": "design.files",
}

if TYPE_CHECKING:
    from jaxendo import datasets as datasets
    from jaxendo.design.files import read_table as read_table
    from jaxendo.errors import JaxendoError as JaxendoError
    from jaxendo.errors import JaxendoWarning as JaxendoWarning
    from jaxendo.models.ols import ols as ols
    from jaxendo.results.result import Result as Result

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxendo' has no attribute {name!r}")
    home = importlib.import_module(f"jaxendo.{_HOMES[name]}")
    globals()[name] = home if name == _HOMES[name] else getattr(home, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(_HOMES)
