"""The panel methods behind the contract that every estimator keeps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from jaxtyping import Float, Int

from jaxendo.core import lewbel
from jaxendo.core.arrays import Array, Scalar, namespace, side_by_side
from jaxendo.core.contract import Estimate, Estimator, Inference, Statistic, Status, status_if, with_unknown_aux
from jaxendo.core.panel.diagnostics import Diagnostics
from jaxendo.core.panel.groups import Groups, differenced, split_levels, with_group_products
from jaxendo.core.panel.methods import METHODS, Fitted, Roles
from jaxendo.core.panel.stack import Clusters, Sample, observe


class Columns(NamedTuple):
    """The rows as they were given, from which each replicate builds its own instruments."""

    y: Float[Array, " n"]
    x: Float[Array, "n k"]
    z: Float[Array, "n l"] | None
    sources: Float[Array, "n s"] | None
    group: Int[Array, " n"]
    weights: Float[Array, " n"] | None = None
    previous: Int[Array, " n"] | None = None
    """For first differences, each row's row in the period before; negative if it has none."""


class Data(NamedTuple):
    source: Groups | Columns
    cluster: Int[Array, "n ways"] | None


@dataclass(frozen=True)
class Panel(Estimator[Data]):
    """`aux` is var_group and var_residual, or sigma for `between` and `fd`. Counts must be equal within a group."""

    closed_form = True

    method: str
    roles: Roles
    slots: int
    """A bound on the group codes."""
    clusters: Clusters
    recipes: tuple[lewbel.Recipe, ...] = ()
    """Built instruments, which follow the columns of `z`."""
    first_stages: tuple[tuple[str, int], ...] = ()
    """The name of each weak-instrument test, and its regressor."""
    intercept: bool = True
    """Whether the first regressor is one, which first differences then keep."""
    weighted: bool = False

    def prepare(
        self,
        counts: Float[Array, " n"],
        y: Float[Array, " n"],
        x: Float[Array, "n k"],
        group: Int[Array, " n"],
        z: Float[Array, "n l"] | None = None,
        sources: Float[Array, "n s"] | None = None,
        cluster: Int[Array, "n ways"] | None = None,
        weights: Float[Array, " n"] | None = None,
        previous: Int[Array, " n"] | None = None,
    ) -> Data:
        columns = Columns(y, x, z, sources, group, weights, previous)
        return Data(columns if self.recipes else self._split(columns, counts), cluster)

    def shared(self, data: Data) -> Data:
        """Replicates need the groups' cross-products and no rows, unless they build instruments."""
        return Data(with_group_products(data.source) if isinstance(data.source, Groups) else data.source, None)

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        return _estimate(METHODS[self.method](self.observe(data, counts), self.roles))

    def infer(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Inference:
        sample = self.observe(data, counts)
        fitted = METHODS[self.method](sample, self.roles)
        fit, xp = fitted.regression, namespace(sample.times)
        cov = with_unknown_aux(fit.covariance(fit.loadings, fitted.noise), len(fitted.aux))
        # Only a regression on one level has exact t statistics; the others lean on estimated variances.
        df = fit.df if self.method in ("fe", "fd", "between") else xp.asarray(xp.inf)
        return Inference(_estimate(fitted), cov, sample.df(df))

    def tests(
        self, data: Data, counts: Float[Array, " n"], inference: Inference
    ) -> dict[str, Callable[[], Statistic]]:
        tests = Diagnostics(self.method, self.roles, self.observe(data, counts))
        found = {name: partial(tests.weak_instruments, column) for name, column in self.first_stages}
        return found | {name: partial(getattr(tests, name)) for name in self.test_names}

    @property
    def compares_levels(self) -> bool:
        """Whether it has the tests against random effects, whose variances suppose unweighted rows in levels."""
        return self.method != "fd" and not self.weighted

    @property
    def test_names(self) -> list[str]:
        """The tests that apply, but for `first_stages`."""
        names = ["hausman", "hausman_classical"] if self.roles.twice and self.compares_levels else []
        if self.roles.excluded:
            names += ["level_one", "hausman_iv", "hausman_instruments"] if self.compares_levels else ["level_one"]
        if self.roles.endogenous:
            names.append("hansen_j" if self.clusters.covariance.slots else "sargan")
        return names

    def observe(self, data: Data, counts: Float[Array, " n"]) -> Sample:
        """The sample that these counts make of the prepared data."""
        groups = data.source if isinstance(data.source, Groups) else self._split(data.source, counts)
        return observe(groups, counts, self.clusters, data.cluster)

    def _split(self, columns: Columns, counts: Float[Array, " n"]) -> Groups:
        y, x, z, sources, group, weights, previous = columns
        blocks = [x] if z is None else [x, z]
        if self.recipes:
            mass = counts if weights is None else counts * weights
            blocks.append(built_instruments(self.recipes, self.roles, y, x, sources, mass))
        values = side_by_side(*blocks, y)
        groups = split_levels(values, group, counts, self.slots, weights)
        return (
            groups if previous is None else differenced(groups, values, previous, counts, weights, self.intercept)
        )


def built_instruments(
    recipes: tuple[lewbel.Recipe, ...],
    roles: Roles,
    y: Float[Array, " n"],
    x: Float[Array, "n k"],
    sources: Float[Array, "n s"] | None,
    mass: Float[Array, " n"],
) -> Float[Array, "n built"]:
    """Lewbel's instruments, centred on the means of all rows (Ebbes et al. 2004, equation 5)."""
    endogenous, first_stage = x[:, list(roles.endogenous)], None
    if any(recipe.kind == "het" for recipe in recipes):
        first_stage = lewbel.residuals(endogenous, x[:, list(roles.exogenous)], mass)
    return lewbel.build(recipes, y, endogenous, sources, mass, first_stage)


def _estimate(fitted: Fitted) -> Estimate:
    fit, xp = fitted.regression, namespace(fitted.regression.y)
    params = xp.where(fit.known, fit.coefficients, xp.nan)
    return Estimate(params, xp.stack(list(fitted.aux)), status_if(xp.isnan(params).all(), Status.SINGULAR))
