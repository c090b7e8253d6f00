"""One lane of a study: an estimator fitted to one draw, with its tests and perhaps its bootstrap."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxendo.core.arrays import Array, Scalar, bucket, namespace, side_by_side
from jaxendo.core.contract import Estimate, Estimator, Inference, Statistic, Status
from jaxendo.core.covariance import of_draws
from jaxendo.engine.plans import Bootstrap
from jaxendo.engine.replicate import Replicate, for_lanes

# A column of the draw by its name, or one of `Shared.constants` by its place.
Origin: TypeAlias = str | int

# The status of a draw that no fit would accept: it holds NaN, an infinity or a negative weight.
INVALID = -1
# A nested bootstrap keeps its percentile intervals at these levels, and not its replicates.
LEVELS = (0.9, 0.95, 0.99)


class Shared(NamedTuple):
    """What all draws have in common."""

    key: Scalar
    constants: tuple[Array, ...]
    fixed: dict[str, Array]
    """The columns that `constants` were made from, which therefore must not change."""
    kept: Int[Array, " n"] | None
    plan: Bootstrap | None
    df: Scalar
    """What a bootstrap over clusters leaves for t statistics; else None."""


class Lane(NamedTuple):
    """The numbers of one draw: of `params` and then `aux`, and NaN throughout if the fit failed."""

    estimate: Float[Array, " p"]
    std_error: Float[Array, " p"]
    df: Float[Array, " *p"]
    """One for all, or under CR2 one for each parameter."""
    status: Scalar
    tests: dict[str, Statistic]
    percentiles: Float[Array, "levels 2 p"] | None
    changed: dict[str, Bool[Array, ""]]
    replicate: Float[Array, " p"] | None
    """The last of a nested bootstrap, by which it is checked."""

    @property
    def witness(self) -> Float[Array, "*lanes m"]:
        """The numbers that `Refit.alone` must give too, of one lane or of a stack."""
        stats = [test.stat[..., None] for _, test in sorted(self.tests.items())]
        others = [self.std_error, *stats] if self.replicate is None else [self.replicate]
        return namespace(self.estimate).concatenate([self.estimate, *others], axis=-1)


class _Observed(NamedTuple):
    """A bootstrap that leaves out the rows to which this draw gave no weight."""

    plan: Bootstrap
    present: Float[Array, " n"]

    def key(self, i: Scalar) -> Scalar:
        return self.plan.key(i)

    def counts(self, i: Scalar) -> Float[Array, " n"]:
        return self.plan.counts(i) * self.present


@dataclass(frozen=True)
class Refit:
    """The kernel that fits one draw. It does not know the draw function, so designs share its compiled code."""

    estimator: Estimator
    origins: tuple[tuple[str, Origin | tuple[Origin, ...]], ...]
    """Each argument of `estimator.prepare`: one array, or the columns of a matrix."""
    tests: tuple[str, ...]
    n_boot: int
    batch: int = 1
    """How many of a lane's replicates run at once."""

    def __call__(self, shared: Shared, columns: Mapping[str, Array]) -> Lane:
        xp, (arrays, counts) = namespace(*columns.values()), self._sample(shared, columns)
        valid = xp.stack([xp.isfinite(column).all() for column in columns.values()]).all() & (counts >= 0).all()
        data = self.estimator.prepare(counts, **arrays)
        inference, percentiles, last = self.estimator.infer(data, counts, shared.key), None, None
        if shared.plan is not None:
            inference, percentiles, last = self._bootstrapped(data, _Observed(shared.plan, counts), inference)
            inference = inference if shared.df is None else inference._replace(df=shared.df)
        params, aux, status = inference.estimate
        status = xp.where(valid, status, INVALID).astype(xp.int8)
        known = partial(xp.where, status == Status.OK)
        tests = self.estimator.tests(data, counts, inference)
        statistics = {name: tests[name]() for name in self.tests if name in tests}
        df = inference.df
        if inference.satterthwaite is not None:
            df = xp.concatenate([inference.satterthwaite.each, xp.full(len(aux), df)])
        return Lane(
            known(xp.concatenate([params, aux]), xp.nan),
            known(xp.sqrt(xp.diagonal(inference.cov)), xp.nan),
            xp.asarray(df, float),
            status,
            {name: test._replace(stat=known(test.stat, xp.nan)) for name, test in statistics.items()},
            None if percentiles is None else known(percentiles, xp.nan),
            {name: valid & (columns[name] != values).any() for name, values in shared.fixed.items()},
            None if last is None else known(last, xp.nan),
        )

    def alone(self, shared: Shared, columns: Mapping[str, Array]) -> Float[Array, " m"]:
        """A lane's witness with no batch, on NumPy or JAX.

        That is its estimates, standard errors and tests; or with a nested bootstrap, its estimates and the last
        replicate's.
        """
        if shared.plan is None:
            return self(shared, columns).witness
        xp, (arrays, counts) = namespace(*columns.values()), self._sample(shared, columns)
        data = self.estimator.prepare(counts, **arrays)
        inference, plan = self.estimator.infer(data, counts, shared.key), _Observed(shared.plan, counts)
        last = self._replicate(data, inference, plan)(xp.asarray(self.n_boot - 1))
        params, aux, status = inference.estimate
        return xp.where(status == Status.OK, xp.hstack([params, aux, last.params, last.aux]), xp.nan)

    def _replicate(self, data: Any, inference: Inference, plan: Any) -> Callable[[Scalar], Estimate]:
        return partial(Replicate(self.estimator), (data, inference.start, plan))

    def _sample(self, shared: Shared, columns: Mapping[str, Array]) -> tuple[dict[str, Array], Float[Array, " n"]]:
        """The estimator's arrays and counts, padded as a compiled single fit's are."""
        xp = namespace(*columns.values())
        rows = len(next(iter(columns.values())) if shared.kept is None else shared.kept)

        def fetch(origin: Origin) -> Array:
            if isinstance(origin, int):
                return shared.constants[origin]
            column = columns[origin] if shared.kept is None else columns[origin][shared.kept]
            return xp.concatenate([column, xp.full(bucket(rows) - rows, column[-1])]).astype(float)

        arrays = {
            name: side_by_side(*map(fetch, origin)) if isinstance(origin, tuple) else fetch(origin)
            for name, origin in self.origins
        }
        counts = (xp.arange(bucket(rows)) < rows) * 1.0
        if "weights" in arrays:
            # A row of weight zero is not an observation, and a negative count marks the draw as invalid.
            counts *= xp.sign(arrays["weights"])
            arrays["weights"] = xp.where(arrays["weights"] > 0, arrays["weights"], 1.0)
        return arrays, counts

    def _bootstrapped(
        self, data: Any, plan: Any, inference: Inference
    ) -> tuple[Inference, Float[Array, "levels 2 p"], Float[Array, " p"]]:
        replicate = self._replicate(for_lanes(data, self.batch), inference, plan)
        # Whole batches, since a shorter last one would be compiled separately.
        numbers = jnp.arange(-(-self.n_boot // self.batch) * self.batch)
        params, aux, _ = jax.lax.map(replicate, numbers, batch_size=self.batch)
        values = jnp.hstack([params, aux])[: self.n_boot]
        tails = np.array([[(1 - level) / 2, (1 + level) / 2] for level in LEVELS])
        percentiles = jnp.nanquantile(values, tails.ravel(), axis=0).reshape(*tails.shape, -1)
        return inference._replace(cov=of_draws(values)), percentiles, values[-1]
