"""The user's table as a pandas frame, and its columns as numbers or as labels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxendo.design.habits import unknown_column
from jaxendo.errors import JaxendoError, counted, listed, warn

_NUMBER_LIKE = re.compile(r"\s*[-+\u2212]?[$\u20ac\u00a3]?\s*[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?\s*%?\s*")
_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
# Before pandas 3, a frame shares its values with its shallow copies, and a later edit would reach a fit's rows.
_EDITS_SPREAD = int(pd.__version__.partition(".")[0]) < 3


@dataclass(frozen=True)
class _Unreadable:
    """Stands in a Polars column that NumPy cannot hold, which is a fault only if a model uses it."""

    dtype: str


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas or Polars frame, or a mapping of columns, as a pandas frame with text for column names."""
    if type(data).__module__.partition(".")[0] == "polars" and hasattr(data, "lazy"):
        data = {series.name: _from_polars(series) for series in data.lazy().collect()}
    if isinstance(data, Mapping):
        data = _from_mapping(data)
    if not isinstance(data, pd.DataFrame):
        hint = " Read a file with je.read_table first." if isinstance(data, str) or hasattr(data, "suffix") else ""
        raise JaxendoError(
            f"data must be a pandas or Polars frame or a mapping of columns; got {type(data).__name__}.{hint}"
        )
    frame = data.copy(deep=_EDITS_SPREAD)
    if not all(isinstance(name, str) for name in frame.columns.to_list()):
        frame.columns = [str(name) for name in frame.columns]
    return frame


def new_rows(data: Any) -> pd.DataFrame:
    """As `as_frame`, for rows to predict: a Series is one row."""
    return as_frame(data.to_frame().T.infer_objects() if isinstance(data, pd.Series) else data)


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column of this name, or else the level of the index that has it."""
    if name not in frame.columns:
        if name in frame.index.names:
            return pd.Series(frame.index.get_level_values(name), frame.index, name=name)
        raise JaxendoError(f"{name!r} is not a column. {unknown_column(name, list(frame.columns))}")
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise JaxendoError(f"{found.shape[1]} columns are named {name!r}. Rename or drop all but one.")
    if found.dtype == object and len(found) and isinstance(first := found.iloc[0], _Unreadable):
        raise JaxendoError(f"{name!r} has the Polars type {first.dtype}. Cast it to numbers or to text.")
    return found


def is_column(frame: pd.DataFrame, name: str) -> bool:
    """Whether `column` would find this name."""
    return name in frame.columns or name in frame.index.names


def crossed(frame: pd.DataFrame, text: str) -> list[str]:
    """The columns that `a:b` or `a^b` crosses; the text itself if it is one column's name."""
    return [text] if is_column(frame, text) else [name.strip() for name in re.split("[:^]", text)]


def missing(values: pd.Series) -> Bool[np.ndarray, " n"]:
    """Which values are missing. Arrow and masked floats can hold a NaN that is not their own null."""
    if kind := _plain_kind(values):
        return np.isnan(values.to_numpy()) if kind == "f" else np.zeros(len(values), bool)
    if pd.api.types.is_float_dtype(values.dtype):
        return np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return values.isna().to_numpy()


def holds_numbers(values: pd.Series) -> bool:
    """Whether a column is real numbers or truth values, in whichever dtype."""
    if _plain_kind(values):
        return True
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) in _NUMBER_KINDS
    return pd.api.types.is_numeric_dtype(values.dtype) or pd.api.types.is_bool_dtype(values.dtype)


def holds_integers(values: pd.Series) -> bool:
    """Whether a column is NumPy's own integers or truth values, which can be neither missing nor infinite."""
    return _plain_kind(values) in ("b", "i", "u")


def holds_dates(values: pd.Series) -> bool:
    """Whether a column is dates, periods or durations, in whichever dtype."""
    kinds = ("date", "datetime", "datetime64", "period", "timedelta")
    return values.dtype.kind in "mM" or pd.api.types.infer_dtype(values) in kinds


def dates(values: pd.Series) -> pd.Series:
    """A column that `holds_dates`, in pandas' own dtype for them."""
    if isinstance(values.dtype, pd.ArrowDtype) or values.dtype == object:
        values = values.astype(object).infer_objects()
    return pd.to_datetime(values) if values.dtype == object else values


def as_typed(values: pd.Series) -> pd.Series:
    """Single-precision floats as the shortest decimals that they stand for: 0.3, not 0.30000001192092896.

    They are known by their values, since a file or a join may have widened their dtype.
    """
    if not pd.api.types.is_float_dtype(values.dtype):
        return values
    floats, narrow = values.to_numpy(dtype=float), np.float16 if values.dtype == np.float16 else np.float32
    if (floats == np.round(floats)).all() or (floats.astype(narrow) != floats).any():
        return values
    distinct, codes = np.unique(floats, return_inverse=True)
    # A value with few digits as it stands, such as 1.0009765625, was typed so.
    inexact = (np.char.str_len(distinct.astype(str)) > 13) & (distinct != np.round(distinct))
    decimals = np.where(inexact, distinct.astype(narrow).astype(str).astype(float), distinct)
    return pd.Series(decimals[codes], values.index, name=values.name)


def numbers(values: pd.Series, name: str) -> Float[np.ndarray, " n"]:
    """A column without missing values as finite float64."""
    if holds_integers(values):
        return values.to_numpy().astype(float)
    if not holds_numbers(values) or pd.api.types.is_complex_dtype(values.dtype):
        refuse_stray_text(values, name)
        raise JaxendoError(f"{name!r} must hold real numbers, but it holds values such as {values.iloc[0]!r}.")
    try:
        found = values.to_numpy(dtype=float)
    except OverflowError:
        raise JaxendoError(f"{name!r} holds whole numbers too large to compute with. Rescale it.") from None
    if not np.isfinite(found).all():
        rows = values.index[~np.isfinite(found)]
        raise JaxendoError(
            f"{name!r} is infinite in {counted(len(rows), 'row')} ({listed(rows, 3)}). "
            "Correct those values, or set them to NaN to leave the rows out."
        )
    return found


def check_magnitude(name: str, largest: float) -> None:
    """Refuse a column so large or so small that products of its values leave the range of float64."""
    if largest > 1e70 or 0 < largest < 1e-70:
        raise JaxendoError(f"{name} has values of about {largest:.0e}, too extreme to compute with. Rescale it.")


def labels(values: pd.Series, name: str) -> pd.Categorical:
    """A column without missing values as a factor with no empty level, its levels in order."""
    if pd.api.types.is_float_dtype(values.dtype):
        floats = numbers(values, name)
        # A missing value turns pandas' integers into floats; that should not rename the levels.
        whole = (floats == np.round(floats)).all() and (np.abs(floats) < 2**53).all()
        return _integer_labels(floats.astype(np.int64)) if whole else pd.Categorical(floats)
    if _plain_kind(values) == "i":
        return _integer_labels(values.to_numpy())
    try:
        factor = pd.Categorical(values)
    except TypeError:
        raise JaxendoError(f"{name!r} holds values such as {values.iloc[0]!r}, which cannot be labels.") from None
    # Removing unused levels sorts the rows, which takes longer than all the rest.
    if not np.bincount(factor.codes[factor.codes >= 0], minlength=len(factor.categories)).all():
        factor = factor.remove_unused_categories()
    if factor.categories.inferred_type == "string":
        trimmed = factor.categories.str.strip()
        if len(odd := factor.categories[(trimmed == "") | trimmed.duplicated(keep=False)]):
            warn(
                f"{name!r} has labels that are blank or differ only in spaces ({listed(map(repr, odd), 4)}). Each "
                "counts as a level of its own; trim them, or set them to NaN if they are missing."
            )
    return factor


def _integer_labels(values: Int[np.ndarray, " n"]) -> pd.Categorical:
    """`pd.Categorical(values)`. If they lie close together, a table codes them sooner than pandas' hashing."""
    if not len(values) or int(values.max()) - int(low := values.min()) > len(values):
        return pd.Categorical(values)
    places = np.subtract(values, low, dtype=np.intp)
    present = np.zeros(places.max() + 1, bool)
    present[places] = True
    codes, levels = (np.cumsum(present, dtype=np.int32) - 1).take(places), np.flatnonzero(present) + low
    return pd.Categorical.from_codes(codes, pd.Index(levels.astype(values.dtype)), validate=False)


def regressor(values: pd.Series, name: str) -> np.ndarray | pd.Categorical:
    """A column that a formula uses as it stands: numbers as numbers, text and categories as a factor."""
    if holds_numbers(values):
        return numbers(values, name)
    if holds_dates(values):
        raise JaxendoError(
            f"{name!r} holds dates or durations. Convert it to a number, or write factor({name}) for dummies."
        )
    if not isinstance(values.dtype, pd.CategoricalDtype):
        refuse_stray_text(values, name)
    return labels(values, name)


def refuse_stray_text(values: pd.Series, name: str) -> None:
    """A column of numbers that became text would otherwise be fitted, silently, as hundreds of dummies."""
    times = values.astype(str).value_counts(sort=False)
    numeric = np.array([bool(_NUMBER_LIKE.fullmatch(text)) for text in times.index], dtype=bool)
    advice = f"If they are labels, write factor({name})."
    if numeric.all() and not pd.api.types.is_complex_dtype(values.dtype):
        raise JaxendoError(
            f"{name!r} holds numbers stored as text or categories, such as {times.index[0]!r}. "
            f"Convert the column with pandas.to_numeric. {advice}"
        )
    # Counting distinct values too catches a column in which a mark for 'missing' is the commonest value.
    if times[numeric].sum() > times[~numeric].sum() or numeric.sum() > 2 * (~numeric).sum():
        raise JaxendoError(
            f"{name!r} is mostly numbers, but has text in {counted(times[~numeric].sum(), 'row')}: "
            f"{listed(map(repr, times.index[~numeric]), 3)}. Correct those values or set them to NaN. {advice}"
        )


def _plain_kind(values: pd.Series) -> str:
    """NumPy's letter for its own truth values, integers or floats, which need few checks; else nothing."""
    return dtype.kind if isinstance(dtype := values.dtype, np.dtype) and dtype.kind in "biuf" else ""


def _from_polars(series: Any) -> Any:
    if type(series.dtype).__name__ == "Enum":
        return pd.Categorical(series.to_list(), categories=series.dtype.categories.to_list())
    if series.dtype.is_integer() and "128" in str(series.dtype):
        return pd.Series(series.to_list(), dtype=object)
    # Through NumPy, integers with a null would become floats, and long identifiers would merge.
    if series.dtype.is_integer() and series.null_count():
        return pd.array(series.to_list(), dtype="UInt64" if series.dtype.is_unsigned_integer() else "Int64")
    plain = type(series.dtype).__name__ in ("Boolean", "String", "Categorical", "Null", "Binary", "Object")
    if plain or series.dtype.is_numeric() or series.dtype.is_temporal():
        return series.to_numpy()
    return np.full(len(series), _Unreadable(str(series.dtype)))


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    keep = pd.Series | pd.api.extensions.ExtensionArray | list | tuple | np.ma.MaskedArray
    columns = {name: v if isinstance(v, keep) else np.asarray(v) for name, v in data.items()}
    if all(np.isscalar(value) for value in data.values()):
        columns = {name: [value] for name, value in data.items()}
    shapes = {name: (len(v),) if isinstance(v, list | tuple) else v.shape for name, v in columns.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        found = listed(f"{name} {shape}" for name, shape in shapes.items())
        raise JaxendoError(f"The columns of data must be vectors of one length, but their shapes are {found}.")
    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not all(
        i.equals(indexes[0]) or (i.is_unique and indexes[0].is_unique and i.isin(indexes[0]).all()) for i in indexes
    ):
        raise JaxendoError("The columns of data are Series with different indexes. Align them, or pass arrays.")
    return pd.DataFrame(columns, indexes[0] if indexes else None)
