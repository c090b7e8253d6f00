"""One fit to checked matrices, and the pytrees that hold its answer."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, bucket, namespace
from jaxendo.core.contract import Estimator, Inference, Statistic, Status, status_if
from jaxendo.core.covariance import of_draws
from jaxendo.core.specification import upper_tail
from jaxendo.engine.plans import bootstrap_plan
from jaxendo.engine.single import fit_key
from jaxendo.errors import JaxendoError, suggestion, warn
from jaxendo.results.hypotheses import p_value


class MatrixFit(NamedTuple):
    """A fit of `ols` or `iv` to matrices.

    Attributes:
        params: The coefficients, in the order of the columns.
        std_errors: Their standard errors.
        cov: Their covariance.
        aux: `sigma`, and whatever else the method has, such as `kappa` or `alpha`.
    """

    params: Float[Array, " k"]
    std_errors: Float[Array, " k"]
    cov: Float[Array, "k k"]
    aux: dict[str, Array]

    @property
    def status(self) -> Scalar:
        """0, or 1 where a coefficient has no estimate."""
        return status_if(namespace(self.params).isnan(self.params).any(axis=-1), Status.SINGULAR)


class MatrixTest(NamedTuple):
    """A test's statistic, its (numerator's) degrees of freedom and its p-value; NaN where it has none."""

    stat: Scalar
    df: Scalar
    pvalue: Scalar


class FullFit(NamedTuple):
    """A fit of an instrument-free method to matrices.

    Attributes:
        params: The coefficients of `p` and then of `exog`. They are NaN unless `status` is 0.
        std_errors: Their standard errors.
        cov: Their covariance.
        aux: The method's other parameters.
        status: 0 for a fit, 1 if it is not identified, 2 if its search did not converge, and 3 if that ended on a
            boundary.
        tests: The tests that were asked for, under the names that a formula fit gives them.
    """

    params: Float[Array, " k"]
    std_errors: Float[Array, " k"]
    cov: Float[Array, "k k"]
    aux: dict[str, Array]
    status: Scalar
    tests: dict[str, MatrixTest]


class Run(NamedTuple):
    inference: Inference
    tests: Callable[[], Mapping[str, Callable[[], Statistic]]]


def run(estimator: Estimator, given: Mapping[str, Array], n_boot: int | None = None, seed: int = 0) -> Run:
    """The fit to `given`, which holds the arguments of `estimator.prepare` and perhaps `counts`; None is absent."""
    xp = namespace(*given.values())
    arrays = {name: xp.asarray(array) for name, array in given.items() if array is not None}
    if n_boot and (xp is not np or "counts" in arrays):
        raise JaxendoError(
            "n_boot cannot be used under jax.jit or jax.vmap, or with counts. Map over counts for a bootstrap."
        )
    counts = arrays.pop("counts", xp.ones(len(arrays["y"])))
    # Traced weights cannot remove their rows of weight zero, so those count for nothing instead.
    counts = counts * (arrays["weights"] != 0) if "weights" in arrays else counts
    with np.errstate(all="ignore"):
        data = estimator.prepare(counts, **arrays)
        inference = estimator.infer(data, counts, fit_key(seed))
    if xp is np and np.isnan(inference.estimate.params).any():
        raise JaxendoError(
            "The model is not identified: some columns are collinear, or the instruments do not move x."
        )
    if n_boot:
        inference = inference._replace(cov=_bootstrap_cov(estimator, arrays, inference, n_boot, seed))
    return Run(inference, lambda: estimator.tests(data, counts, inference))


def plain_fit(inference: Inference, aux: Iterable[str]) -> MatrixFit:
    """`aux` names the other parameters."""
    params, others, _ = inference.estimate
    xp, cov = namespace(params), inference.cov[: len(params), : len(params)]
    with np.errstate(all="ignore"):
        return MatrixFit(params, xp.sqrt(xp.diagonal(cov)), cov, dict(zip(aux, others, strict=True)))


def full_fit(
    found: Run, aux: dict[str, Array], tests: Iterable[str], optional: Iterable[str] = (), valid: Scalar = True
) -> FullFit:
    """The answer with these tests. One that is `optional` is NaN if this fit lacks it, and not an error."""
    params, _, status = found.inference.estimate
    xp, cov = namespace(params, valid), found.inference.cov[: len(params), : len(params)]
    status = xp.where(valid & xp.isfinite(params).all(), status, xp.maximum(status, int(Status.SINGULAR)))
    if xp is np and status != Status.OK:
        warn(f"The fit failed with status {int(status)} ({Status(int(status)).name.lower()}), so it is NaN.")

    def known(values: Array) -> Array:
        return xp.where(status == Status.OK, values, xp.nan)[()]

    wanted, offered = [tests] if isinstance(tests, str) else list(tests), found.tests()
    for name in wanted:
        if name not in offered and name not in optional:
            raise JaxendoError(f"This fit has no test {name!r}. {suggestion(str(name), offered, 'tests')}")
    with np.errstate(all="ignore"):
        statistics = {name: offered[name]() if name in offered else Statistic(np.nan, np.nan) for name in wanted}
        judged = {name: MatrixTest(*map(known, (s.stat, 1.0 * s.df, _tail(s)))) for name, s in statistics.items()}
        others = {name: known(values) for name, values in aux.items()}
        return FullFit(known(params), known(xp.sqrt(xp.diagonal(cov))), known(cov), others, status[()], judged)


def _tail(statistic: Statistic) -> Scalar:
    """`p_value`, also under JAX."""
    xp = namespace(*statistic)
    if xp is np:
        return p_value(statistic)
    from jax.lax import stop_gradient

    stat, df = xp.maximum(statistic.stat, 0.0), stop_gradient(1.0 * statistic.df)
    if statistic.df_denom is None:
        return upper_tail(Statistic(stat, df))
    free = stop_gradient(1.0 * statistic.df_denom)
    tail = upper_tail(Statistic(stat, df, xp.where(xp.isinf(free), 1.0, free)))
    return xp.where(xp.isinf(free), upper_tail(Statistic(df * stat, df)), tail)


def _bootstrap_cov(
    estimator: Estimator, arrays: dict[str, Array], inference: Inference, n: int, seed: int
) -> Float[np.ndarray, "p p"]:
    from jaxendo.engine.resample import resample

    rows, clusters = len(arrays["y"]), arrays["cluster"][:, 0] if "cluster" in arrays else None
    lanes = resample(estimator, arrays, inference.start, bootstrap_plan(seed, rows, clusters, bucket(rows)), n)
    if failed := np.count_nonzero(lanes.status):
        warn(f"{failed:,} of {n:,} bootstrap replicates failed. Standard errors use the rest.")
    return of_draws(np.hstack([lanes.params, lanes.aux]))
