"""A model function's options, which its signature declares and its `specify` reads."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxendo.core.covariance import Covariance
from jaxendo.design.absorb import Absorbed, choose_absorbed
from jaxendo.design.factors import drops_singletons, in_company, parse_factors, read_by
from jaxendo.design.rows import Rows, select_rows
from jaxendo.design.terms import Term, Terms
from jaxendo.design.time import Periods
from jaxendo.errors import JaxendoError


class Table(Protocol):
    """A data frame of another library, such as Polars."""

    @property
    def columns(self) -> Sequence[str]: ...


Data: TypeAlias = pd.DataFrame | Table | Mapping[str, ArrayLike]
Column: TypeAlias = str | ArrayLike
"""A column's name, or a value for each row."""
Columns: TypeAlias = Column | Sequence[Column] | pd.DataFrame


class Options(SimpleNamespace):
    """The options by name. Those listed here mean the same in every family, and are None in one that lacks them."""

    family: str | None = None
    cov: str | None = None
    weights: Column | None = None
    cluster: Columns | None = None
    absorb: Columns | None = None
    singletons: str | None = None
    group: Column | None = None
    time: Column | None = None
    lags: int | None = None

    def rows(
        self,
        frame: pd.DataFrame,
        terms: Iterable[Terms | Term],
        columns: Iterable[str] = (),
        grouped: bool = False,
        narrow: Callable[[Rows], np.ndarray] | None = None,
    ) -> Rows:
        """The rows that are complete in these terms and columns, and in all that the options name.

        `grouped` is for a family to which `group` means something without `time`. `narrow` is as in `select_rows`.
        """
        factors = parse_factors(self.absorb, frame)
        narrow = partial(in_company, factors) if drops_singletons(self.singletons, factors) else narrow
        others = {name: name for name in columns} | read_by(factors)
        order = {name: given for name in ("time", "group") if (given := getattr(self, name)) is not None}
        if "time" not in order and "group" in order and not grouped:
            slip = " Did you mean 'groups'?" if hasattr(self, "groups") else ""
            raise JaxendoError(
                "group names the units within which periods run, so it needs time=. To cluster the standard "
                f"errors use cluster=; for fixed effects use absorb=, or je.panel.{slip}"
            )
        series = {name: Rows(frame, None).column(given, name) for name, given in order.items()}
        periods = Periods.of(series["time"], series.get("group")) if "time" in order and len(frame) else None
        return select_rows(
            frame,
            terms,
            weights=self.weights,
            cluster=self.cluster,
            others=others | order,
            narrow=narrow,
            periods=periods,
            few_suffice=Covariance(str(self.cov).upper()).needs_hat,
        )

    def absorbed(self, rows: Rows) -> Absorbed | None:
        """The factors of `absorb` over these rows; None if there are none."""
        return choose_absorbed(parse_factors(self.absorb, rows.frame), rows)


BY_ROW = tuple(name for name, kind in Options.__annotations__.items() if kind in (Column | None, Columns | None))
"""The options that can hold a value for each row."""
