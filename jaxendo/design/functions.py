"""The functions that a formula can call, beside formulaic's own and NumPy's."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import C
from formulaic.transforms.contrasts import TreatmentContrasts
from formulaic.utils.stateful_transforms import stateful_transform

from jaxendo.errors import JaxendoError, listed

SYNONYMS = {"factor": "C", "as.factor": "C", "as.numeric": "as_numeric", "as.integer": "as_integer"}
CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
BASES = ("poly", "bs", "cc", "cr")
FORMULAIC = ("C", "I", "center", "scale", "standardize", *BASES)


def _remembered(statistic: Callable[[np.ndarray], float]) -> Any:
    """A statistic of a column that keeps its value from the fit, so that new rows are coded as the old were."""

    def function(values: Any, _state: Any = None) -> float:
        if "value" not in _state:
            _state["value"] = statistic(np.asarray(values, dtype=float))
        return _state["value"]

    return stateful_transform(function)


def _relevel(values: Any, ref: Any) -> Any:
    """R's `relevel`, which takes `ref="2"` for the level 2."""
    column = getattr(values, "__wrapped__", values)
    levels = pd.Categorical(column).categories
    if not (base := [level for level in levels if str(level) == str(ref)]):
        raise JaxendoError(f"relevel() cannot make {ref!r} the base: the levels are {listed(levels)}.")
    return C(column, TreatmentContrasts(base[0]))


FUNCTIONS: dict[str, Any] = {
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "as_numeric": lambda x: x.astype(float),
    "as_integer": lambda x: np.trunc(x.astype(float)),
    "c": lambda *values: list(values),
    "relevel": _relevel,
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "asinh": np.arcsinh,
    "ceiling": np.ceil,
    "sd": _remembered(lambda x: np.std(x, ddof=1)),
    **{name: _remembered(getattr(np, name)) for name in ("mean", "median", "min", "max")},
    **{name: getattr(np, name) for name in ("abs", "floor", "round", "sign", "sqrt", "exp", "expm1")},
    **{name: getattr(np, name) for name in ("log1p", "log2", "log10", "sin", "cos", "tan", "tanh")},
}
