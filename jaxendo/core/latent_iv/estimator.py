"""Latent IV by maximum likelihood, with the number of groups chosen by an information criterion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, namespace, side_by_side
from jaxendo.core.basis import orthonormalise
from jaxendo.core.contract import Estimate, Estimator, Inference, Statistic, Status
from jaxendo.core.covariance import Covariance
from jaxendo.core.latent_iv import search
from jaxendo.core.latent_iv.coordinates import Data, in_order, is_known, model, parameters, residual, whiten
from jaxendo.core.latent_iv.objective import Lane, log_densities, scores
from jaxendo.core.triangular import cholesky, inverse, kept

CRITERIA = ("icl", "bic", "aic3", "aic")

# The gain in mean log-likelihood at which a search takes its last step. That step squares what error is left,
# so a replicate is right to about seven digits. A fit goes further, since its Hessian is from before that step.
_REPLICATE_TOLERANCE, _FIT_TOLERANCE = 1e-9, 1e-14


class Details(NamedTuple):
    groups: Scalar
    optima: search.Optima
    """For each number of groups searched, and each start."""
    best: Int[Array, " sizes"]
    criteria: Float[Array, "sizes 4"]
    posterior: Float[Array, "n m"]
    hessian: Float[Array, "p p"]
    jacobian: Float[Array, "q p"]
    """Of the log-likelihood, and of `params` and `aux`, in the search's parameters."""
    ols: Scalar
    """Least squares' slope on P."""
    contrast: Scalar
    contrast_variance: Scalar


@dataclass(frozen=True)
class LatentIV(Estimator):
    """`params` are the slopes, and `aux` the rest of `coordinates.Parameters` for the most groups allowed."""

    needs_jax = True
    chunk_factor = 4

    groups: tuple[int, ...]
    """The numbers to choose from, in order."""
    criterion: str
    endogenous: int
    """Where P stands in X."""
    common: tuple[tuple[int, int], ...]
    """Where each column that both have stands in X and in W."""
    w: int
    covariance: Covariance
    starts: int
    guesses: tuple[tuple[float, ...], ...] = ()
    """The user's own starts, in the search's parameters."""
    afresh: bool = False
    """Whether a replicate searches from `starts` too, and not only from the whole sample's optimum."""

    @property
    def sizes(self) -> range:
        """The numbers of groups searched: from two, since each one's starts build on the one before."""
        return range(2 if self.starts else self.groups[-1], self.groups[-1] + 1)

    def prepare(
        self,
        counts: Float[Array, " n"],
        y: Float[Array, " n"],
        x: Float[Array, "n k"],
        w: Float[Array, "n w"],
        cluster: Int[Array, "n ways"] | None = None,
    ) -> Data:
        """W has a constant first."""
        place = dict(self.common)
        rest = [j for j in range(x.shape[1]) if j not in place and j != self.endogenous] + [self.endogenous]
        place |= {j: self.w + i for i, j in enumerate(rest)}
        basis = orthonormalise(side_by_side(w, x[:, np.array(rest)], y), counts)
        x_in_basis = basis.root[:, np.array([place[j] for j in range(x.shape[1])])]
        return Data(basis, orthonormalise(x_in_basis, namespace(counts).ones(len(x_in_basis))), cluster, counts)

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        lane = self.lane(data, counts)
        if self.afresh:
            optima = search.by_groups(lane, self.sizes, start[None], self.starts, key, _REPLICATE_TOLERANCE).at(-1)
        else:
            optima = search.climb(lane, start[None], _REPLICATE_TOLERANCE)
        return self._reported(data, lane, optima.at(search.best(optima.value, optima.status)))

    def infer(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Inference:
        lane = self.lane(data, counts)
        guesses = jnp.array(self.guesses).reshape(-1, len(lane.frame.x_root) + self.w + 2 * self.groups[-1] + 1)
        optima = search.by_groups(lane, self.sizes, guesses, self.starts, key, _FIT_TOLERANCE)
        best, sizes = jax.vmap(search.best)(optima.value, optima.status), jnp.array(self.sizes)
        winners = jax.vmap(search.Optima.at)(optima, best)
        criteria = jax.vmap(partial(_criteria, lane))(winners, sizes)
        merit = jnp.where(np.isin(self.sizes, self.groups), -criteria[:, CRITERIA.index(self.criterion)], jnp.nan)
        chosen = search.best(merit, jnp.minimum(winners.status, 1))
        optimum, lane = winners.at(chosen), lane._replace(groups=sizes[chosen])

        estimate, fit = self._reported(data, lane, optimum), model(optimum.theta, lane.frame, lane.groups)
        jacobian = jax.jacfwd(lambda theta: parameters(theta, lane.frame, lane.groups).flat())(optimum.theta)
        cov, ols, contrast_variance = self._covariances(data, lane, optimum, jacobian)
        known = jnp.isfinite(jnp.concatenate([estimate.params, estimate.aux]))
        details = Details(
            lane.groups,
            optima,
            best,
            criteria,
            posterior=jax.nn.softmax(log_densities(fit, lane), axis=0)[in_order(fit, lane.groups)].T,
            hessian=optimum.hessian * lane.total,
            jacobian=jacobian,
            ols=ols,
            contrast=estimate.params[self.endogenous] - ols,
            contrast_variance=contrast_variance,
        )
        df = jnp.asarray(self.covariance.df(counts, data.cluster, jnp.inf))
        return Inference(estimate, jnp.where(jnp.outer(known, known), cov, jnp.nan), df, optimum.theta, details)

    def tests(
        self, data: Data, counts: Float[Array, " n"], inference: Inference
    ) -> dict[str, Callable[[], Statistic]]:
        return {"hausman": partial(hausman, inference.details)}

    def lane(self, data: Data, counts: Float[Array, " n"]) -> Lane:
        frame = whiten(data, counts, self.w)
        return Lane(data.basis.values.T, counts, counts.sum(), frame, jnp.asarray(self.groups[-1]))

    def narrowed(self, inference: Inference) -> tuple["LatentIV", Inference]:
        """The estimator of the chosen number of groups alone, and this inference as its own. On NumPy."""
        details, k = inference.details, len(inference.estimate.params)
        groups = int(details.groups)
        used = np.arange(self.groups[-1]) < groups
        q = np.concatenate([np.ones(k + self.w - 1, bool), used, used, np.ones(5, bool)])
        p = np.concatenate([np.ones(k + self.w + 3, bool), used[1:], used[1:]])
        details = details._replace(
            posterior=details.posterior[:, used],
            hessian=details.hessian[np.ix_(p, p)],
            jacobian=details.jacobian[np.ix_(q, p)],
        )
        estimate = inference.estimate._replace(aux=inference.estimate.aux[q[k:]])
        narrow = Inference(estimate, inference.cov[np.ix_(q, q)], inference.df, inference.start[p], details)
        # Replicates use neither the criterion, the covariance nor the starts, so they share one compiled form.
        return replace(self, groups=(groups,), criterion=CRITERIA[0], starts=0, guesses=()), narrow

    def _reported(self, data: Data, lane: Lane, optimum: search.Optima) -> Estimate:
        values = jnp.where(is_known(data, lane.frame, lane.groups, self.groups[-1]), optimum.parameters, jnp.nan)
        k = len(lane.frame.x_root)
        return Estimate(values[:k], values[k:], optimum.status)

    def _covariances(
        self, data: Data, lane: Lane, optimum: search.Optima, jacobian: Float[Array, "q p"]
    ) -> tuple[Float[Array, "q q"], Scalar, Scalar]:
        """The parameters' covariance, least squares' slope on P, and the variance of our slope less that one."""
        frame, j = lane.frame, self.endogenous
        root = cholesky(-optimum.hessian * lane.total)
        definite = kept(root).all() & (optimum.status != Status.SINGULAR)
        half = inverse(root)
        bread = jnp.where(definite, jacobian @ half, jnp.nan)
        ols_weights, ols_resid = frame.x_axes @ inverse(frame.x_root)[j], residual(frame.y, frame.x_axes)
        if self.covariance.kind == "hessian":
            df_resid = lane.total - kept(frame.x_root).sum()
            ols_variance = (ols_resid @ ols_resid) * (ols_weights @ ols_weights) / df_resid
            return bread @ bread.T, ols_weights @ frame.y, bread[j] @ bread[j] - ols_variance
        # Least squares is efficient only under the model. Without it, the difference has its own sandwich.
        influence = scores(lane, optimum.theta) @ (half @ bread.T)
        of_ols = (
            jnp.prod(jnp.stack([ols_weights, ols_resid]) @ frame.to_basis.T @ lane.columns, axis=0) / lane.total
        )
        both = self.covariance.of_scores(
            side_by_side(influence, influence[:, j] - of_ols), lane.counts, data.cluster
        )
        return both[:-1, :-1], ols_weights @ frame.y, both[-1, -1]


def hausman(details: Details) -> Statistic:
    """The Hausman-LIV test on P's slope; NaN unless the difference has a positive variance."""
    xp, variance = namespace(details.contrast), details.contrast_variance
    return Statistic(xp.where(variance > 0, details.contrast**2 / variance, xp.nan), 1)


def _criteria(lane: Lane, optimum: search.Optima, groups: Scalar) -> Float[Array, " 4"]:
    """ICL, BIC, AIC3 and AIC. ICL adds to BIC the doubt in assigning each row to its likeliest group."""
    joint = log_densities(model(optimum.theta, lane.frame, groups), lane)
    doubt = 2 * jnp.sum(lane.counts * jnp.log(jnp.exp(joint - joint.max(axis=0, keepdims=True)).sum(axis=0)))
    size = kept(lane.frame.x_root).sum() + kept(lane.frame.w_root).sum() + 2 * groups + 1
    deviance = -2 * lane.total * optimum.value
    bic = deviance + size * jnp.log(lane.total)
    return jnp.stack([bic + doubt, bic, deviance + 3 * size, deviance + 2 * size])
