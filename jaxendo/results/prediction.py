"""Predictions of the structural equation, with their intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxendo.design.checks import choice, probability
from jaxendo.errors import JaxendoError
from jaxendo.results.hypotheses import critical_value

if TYPE_CHECKING:
    from jaxendo.results.result import Result

INTERVALS = ("confidence", "prediction")


def predict(fit: "Result", columns: pd.DataFrame, interval: Any, level: Any) -> pd.Series | pd.DataFrame:
    """The model's columns times their coefficients. A prediction interval adds sigma, for a weight of one."""
    terms = [name for name in columns if name in fit.params.index]
    x = columns[terms].to_numpy()
    mean = pd.Series(x @ fit.params[terms].to_numpy(), columns.index, name="prediction")
    if interval is None:
        return mean
    noise = fit.sigma**2 if choice("interval", interval, INTERVALS) == "prediction" else 0.0
    cov = fit.cov.loc[terms, terms].to_numpy()
    if np.isnan(cov).any():
        raise JaxendoError("An interval needs standard errors, which this fit lacks. Bootstrap it first.")
    error = np.sqrt(np.sum(x @ cov * x, axis=1) + noise)
    reach = critical_value(probability("level", level), fit.df_resid) * error
    return mean.to_frame().assign(std_error=error, lower=mean - reach, upper=mean + reach)
