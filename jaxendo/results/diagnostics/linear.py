"""What the diagnostics need to know about a fitted linear equation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int


@dataclass(frozen=True)
class Linear:
    """One equation over the fit's rows. Absorbed factors are already swept out of `y`, `x` and `z`."""

    y: Float[np.ndarray, " n"]
    x: Float[np.ndarray, "n k"]
    """A column for each coefficient, in their order."""
    z: Float[np.ndarray, "n q"] | None = None
    """Every instrument, the exogenous regressors among them; None for least squares."""
    weights: Float[np.ndarray, " n"] | None = None
    """The user's precision weights. The other arrays are not multiplied by them."""
    absorbed: tuple[Int[np.ndarray, " n"], ...] = ()
    """Each absorbed factor, coded from zero."""
    robustness: pd.DataFrame | None = None
    """A robust fit's weights, a column for each regression; the last is the second stage's."""
    exact: bool = True
    """Whether the coefficients are (weighted) 2SLS. If not, rows are deleted by the jackknife."""
