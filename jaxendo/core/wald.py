"""Wald F tests, under any covariance."""

from collections.abc import Callable
from functools import partial

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.contract import Inference, Statistic
from jaxendo.core.few_clusters import hotelling_reference
from jaxendo.core.triangular import quadratic_form


def wald(inference: Inference, which: slice) -> Statistic:
    """The F test that these coefficients are all zero; NaN if their covariance is singular."""
    params = inference.estimate.params
    contrasts, small = np.eye(len(params))[which], inference.satterthwaite
    eta = None if small is None else partial(small.joint, contrasts)
    return f_test(params[which], inference.cov[which, which], len(contrasts), inference.df, eta)


def f_test(
    effects: Float[Array, " q"],
    cov: Float[Array, "q q"],
    df: Scalar,
    df_denom: Scalar,
    eta: Callable[[], Scalar] | None = None,
) -> Statistic:
    """The Wald F test that these effects are zero; NaN if the covariance has a rank under `df`.

    Under CR2, `eta` gives their `Satterthwaite.joint`, and the test is Hotelling's.
    """
    xp = namespace(effects, cov)
    stat, rank = quadratic_form(effects, cov)
    if eta is not None and (xp is not np or rank >= df):
        # Unlike the plain clustered covariance, CR2 is not singular with as many restrictions as clusters.
        factor, df_denom = hotelling_reference(xp.where(df_denom >= df, eta(), xp.nan), df)
        stat = factor * stat
    return Statistic(xp.where((rank >= df) & (df_denom > 0), stat / df, xp.nan), df, df_denom)
