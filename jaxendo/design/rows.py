"""The rows that a model uses: one mask for missing values and zero weights, and the clusters."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxendo.design.evaluation import Memory
from jaxendo.design.frames import check_magnitude, column, crossed, labels, missing, numbers
from jaxendo.design.gaps import lacking
from jaxendo.design.terms import Term, Terms
from jaxendo.design.time import Periods
from jaxendo.errors import JaxendoError, counted, listed, warn

FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Grouping:
    """A cluster or group variable, coded from zero in the order of its sorted labels."""

    name: str
    codes: Int[np.ndarray, " n"]
    levels: pd.Index

    def contains(self, inner: "Grouping") -> bool:
        """Whether each of `inner`'s groups lies within one of these."""
        return not self.splits(inner).any()

    def splits(self, inner: "Grouping") -> Bool[np.ndarray, " g"]:
        """Which of `inner`'s groups lie in more than one of these."""
        outer = np.zeros(len(inner.levels), dtype=np.int32)
        outer[inner.codes] = self.codes
        strays = outer[inner.codes] != self.codes
        return np.bincount(inner.codes[strays], minlength=len(inner.levels)) > 0


@dataclass(frozen=True)
class Rows:
    """The rows kept from the user's frame, in the user's order."""

    frame: pd.DataFrame
    """All of the user's data, so that a later bootstrap can cluster by any column."""
    kept: Int[np.ndarray, " n"] | None
    """Positions in `frame`; None for all of them."""
    weights: Float[np.ndarray, " n"] | None = None
    clusters: tuple[Grouping, ...] = ()
    periods: Periods | None = None
    """The order in time of all the rows of `frame`, which lags follow."""

    def __len__(self) -> int:
        return len(self.frame) if self.kept is None else len(self.kept)

    @property
    def index(self) -> pd.Index:
        """The user's labels of these rows."""
        return self.frame.index if self.kept is None else self.frame.index[self.kept]

    @property
    def time(self) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]] | None:
        """Each row's period and its group's code, as in `Periods`; None without the option `time`."""
        at = slice(None) if self.kept is None else self.kept
        return None if self.periods is None else (self.periods.period[at], self.periods.unit[at])

    def column(self, given: Any, option: str = "column") -> pd.Series:
        """A column by name, or a vector as long as the data, over these rows."""
        if isinstance(given, str) and given not in self._named:
            self._named[given] = column(self.frame, given)
        values = self._named[given] if isinstance(given, str) else _vector(self.frame, given, option)
        return values if self.kept is None else values.iloc[self.kept]

    def grouping(self, given: Any, option: str) -> Grouping:
        """A column of labels of any kind, over these rows. `a:b` has a level for each pair that occurs."""
        if len(parts := _parts(self.frame, given)) > 1:
            return _cross(given, [self.grouping(part, option) for part in parts])
        values = self.column(given, option)
        name = str(values.name)
        if absent := int(missing(values).sum()):
            raise JaxendoError(
                f"{name!r} is missing in {counted(absent, 'row')} of the fit. Drop those rows and fit again."
            )
        factor = labels(values, name)
        return Grouping(name, factor.codes.astype(np.int32), factor.categories)

    @cached_property
    def _named(self) -> dict[str, pd.Series]:
        """Views of the columns read so far, which pandas is slow to make. Nothing ever changes `frame`."""
        return {}


def select_rows(
    frame: pd.DataFrame,
    terms: Iterable[Terms | Term],
    *,
    weights: Any = None,
    cluster: Any = None,
    others: Mapping[str, Any] | None = None,
    narrow: Callable[[Rows], Bool[np.ndarray, " n"]] | None = None,
    periods: Periods | None = None,
    few_suffice: bool = False,
) -> Rows:
    """Keep the rows in which every term and option has a value. `others` maps an option to the column it names.

    `narrow` says which of those rows to keep in the end. `few_suffice` is as in `clusters_of`.
    """
    rows, used = Rows(frame, None, periods=periods), list[Term]()
    for part in terms:
        for name in part.mentioned if isinstance(part, Terms) else ():
            if name not in part.columns:
                column(frame, name)
        used += part if isinstance(part, Terms) else (part, *part.offsets)
    ways = cluster_ways(cluster, frame)
    vectors = [
        rows.column(part, option)
        for option, given in [*(("cluster", way) for way in ways), *(others or {}).items()]
        for part in _parts(frame, given)
    ]
    vectors += [] if weights is None else [rows.column(weights, "weights")]
    rows = _complete(rows, used, vectors)
    if weights is not None:
        rows = _weighted(rows, weights)
    if narrow is not None and not (keep := narrow(rows)).all():
        kept = np.flatnonzero(keep) if rows.kept is None else rows.kept[keep]
        rows = replace(rows, kept=kept, weights=None if rows.weights is None else rows.weights[keep])
    return replace(rows, clusters=tuple(clusters_of(rows, way, few_suffice) for way in ways)) if ways else rows


def columns_given(option: Any, frame: pd.DataFrame) -> list[Any]:
    """An option that takes no column, one or several, as a list. Each is a name, or a label for each row."""
    if option is None:
        return []
    if isinstance(option, pd.DataFrame):
        return [values for _, values in option.items()]
    several = isinstance(option, list | tuple) and len(option) != len(frame) and all(map(np.iterable, option))
    return list(option) if several else [option]


def cluster_ways(cluster: Any, frame: pd.DataFrame) -> list[Any]:
    """The option `cluster` as a list of none, one or two columns."""
    ways = columns_given(cluster, frame)
    if len(ways) > 2:
        raise JaxendoError(f"cluster takes one or two columns, or a label for each row; got {len(ways)} items.")
    return ways


def clusters_of(rows: Rows, given: Any, few_suffice: bool = False) -> Grouping:
    """One cluster variable, which must have enough clusters to estimate a variance from.

    Few clusters bring a warning, unless the covariance corrects for them, so that `few_suffice`.
    """
    grouping = rows.grouping(given, "cluster")
    count = len(grouping.levels)
    if count == 1:
        raise JaxendoError(
            f"{grouping.name!r} has one cluster. Clustering needs at least 2, and many to work well."
        )
    if count < FEW_CLUSTERS and not few_suffice:
        warn(
            f"{grouping.name!r} has only {count} clusters. With fewer than {FEW_CLUSTERS}, clustered standard "
            "errors are often too small. For least squares and 2SLS, use cov='CR2', or the wild bootstrap: "
            "fit.wild_test()."
        )
    return grouping


def _parts(frame: pd.DataFrame, given: Any) -> list[Any]:
    return list(crossed(frame, given)) if isinstance(given, str) else [given]


def _cross(name: str, parts: list[Grouping]) -> Grouping:
    codes = parts[0].codes
    for part in parts[1:]:
        codes, _ = pd.factorize(codes.astype(np.int64) * len(part.levels) + part.codes, sort=True)
    example = np.empty(codes.max() + 1, dtype=np.intp)
    example[codes] = np.arange(len(codes))
    levels = pd.MultiIndex.from_arrays([part.levels[part.codes[example]].rename(part.name) for part in parts])
    return Grouping(name, codes.astype(np.int32), levels)


def _vector(frame: pd.DataFrame, given: Any, option: str) -> pd.Series:
    if isinstance(given, np.ma.MaskedArray):
        given = given.tolist()
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        if not given.index.is_unique or not frame.index.isin(given.index).all():
            raise JaxendoError(f"The index of {option} does not match the data's. Pass a column name or an array.")
        given = given.reindex(frame.index)
    if isinstance(given, pd.Series):
        values = given.array
    else:
        values = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    if values.shape != (len(frame),):
        found = repr(given) if values.shape == () else f"shape {values.shape}"
        raise JaxendoError(
            f"{option} must name a column or give one value for each of {len(frame):,} rows; got {found}."
        )
    return pd.Series(values, frame.index, name=str(getattr(given, "name", None) or option))


def _complete(rows: Rows, terms: list[Term], vectors: list[pd.Series]) -> Rows:
    if not len(frame := rows.frame):
        raise JaxendoError("The data has no rows.")
    gaps = [(values.name, absent) for values in vectors if (absent := missing(values)).any()]
    factors = [factor for term in terms for factor in term.within(frame).labels]
    gaps = [*lacking(factors, frame, rows.periods, Memory(), [at for _, at in gaps], rows.column).items(), *gaps]
    if not gaps:
        return rows
    lost = np.logical_or.reduce([absent for _, absent in gaps])
    where = listed(dict.fromkeys(f"{name} {absent.sum():,}" for name, absent in gaps))
    if lost.all():
        raise JaxendoError(f"No rows are left: each of the {len(frame):,} has a missing value ({where}).")
    warn(f"Left out {counted(int(lost.sum()), 'row')} of {len(frame):,} with a missing value ({where}).")
    return replace(rows, kept=np.flatnonzero(~lost))


def _weighted(rows: Rows, given: Any) -> Rows:
    values = rows.column(given, "weights")
    weights = numbers(values, str(values.name))
    if negative := int((weights < 0).sum()):
        raise JaxendoError(
            f"The weights {values.name!r} are negative in {counted(negative, 'row')}; weights must be zero or more."
        )
    if not weights.any():
        raise JaxendoError(f"The weights {values.name!r} are all zero, so there are no observations.")
    check_magnitude(str(values.name), weights.max())
    if weights.all():
        return replace(rows, weights=weights.copy())
    positive = np.flatnonzero(weights)
    return replace(rows, kept=positive if rows.kept is None else rows.kept[positive], weights=weights[positive])
