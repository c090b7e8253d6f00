"""2sCOPE-np (Hu, Qian and Xie 2025): the control is ppf(F(P | w)), with no model for the first stage.

    F_i = sum_j k_ij Phi((P_i - P_j) / h) / sum_j k_ij

Replicates keep the bandwidths, so both sums are products of a fixed n by n matrix with the counts. It is made a
block of rows at a time, once for a whole chunk of replicates.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, each, namespace, take
from jaxendo.core.basis import Basis
from jaxendo.core.copula.bandwidths import Bandwidths, cross_validated, normal_reference
from jaxendo.core.copula.controls import joint_moments
from jaxendo.core.copula.estimator import Copula
from jaxendo.core.copula.influence import Predictors, Stages
from jaxendo.core.copula.pairs import Block, Conditioning, Pairs
from jaxendo.core.copula.ranks import Ranking, ranking
from jaxendo.core.copula.regression import regression
from jaxendo.core.copula.solving import Correction, Data
from jaxendo.core.copula.stages import second_stage
from jaxendo.core.normal import normal_cdf, normal_density, normal_quantile


class Conditioned(NamedTuple):
    values: Float[Array, "m n"]
    ranked: Ranking
    given: Conditioning


@dataclass(frozen=True)
class ConditionalCopula(Copula):
    """`start` is the bandwidths."""

    closed_form = False
    pairwise = True

    rule: str | tuple[tuple[float, ...], ...] = "cv"
    """`cv`, `normal`, or each endogenous regressor's `Bandwidths.values`."""

    @property
    def shape_decides(self) -> bool:
        return False

    @property
    def check_names(self) -> tuple[str, ...]:
        return tuple(name for name in super().check_names if name != "first_stage")

    def starting(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Bandwidths:
        values, ranked, given = data.scored
        if not isinstance(self.rule, str):
            return Bandwidths(np.array(self.rule), np.ones(len(values), bool))
        rule = cross_validated if self.rule == "cv" else normal_reference
        return each(partial(rule, given=given, counts=counts), values, ranked)

    def stages(self, data: Data, counts: Float[Array, " n"], found: Correction, jointly: bool) -> Stages:
        xp, controls, m = namespace(found.scores), found.scores.T, len(self.names)
        widths = cast(Array, found.widths)
        effects = tuple(
            partial(_effects, found.values[j], data.scored.given, widths[j], counts, found.scores[j])
            for j in range(m)
        )
        first = regression(xp.ones((len(counts), 1)), controls, counts)
        second = second_stage(data, controls, counts, self._absorbed(data, counts))
        slopes = tuple(second.coefficients[-m:, None, :])
        return Stages(effects, first, (), True, controls, 1.0, second, slopes, {}, Predictors((), data.x))

    def _source(
        self, counts: Float[Array, " n"], x: Float[Array, "n k"], basis: Basis, own: dict[str, Array]
    ) -> tuple[Conditioned, int]:
        values, none = x.T[np.array(self.roles.endogenous)], x[:, :0]
        given = Conditioning(own.get("numbers", none).T, own.get("labels", none).T * 1.0)
        return Conditioned(values, each(ranking, values), given), len(values)

    def _correct(self, data: Data, counts: Float[Array, " n"], start: Bandwidths) -> Correction:
        (values, ranked, given), d = data.scored, len(data.basis.root)
        xp = namespace(counts, values, start.values)
        scores = xp.stack(
            [_scores(p, given, widths, counts) for p, widths in zip(values, start.values, strict=True)]
        )
        unit, moments = (
            np.eye(len(data.columns)),
            joint_moments(data.basis, scores, counts, self._absorbed(data, counts)),
        )
        return Correction(
            values, ranked, scores, moments, unit[:, :0], unit[:, d:], start.found.all(), start.values
        )


def _below(pairs: Pairs, h: Scalar, block: Block) -> Float[Array, "i nodes"]:
    """Phi((P_i - P_j) / h)."""
    return normal_cdf((take(pairs.p, block.rows)[:, None] - pairs.values[block.nodes][None, :]) / h)


def _scores(
    p: Float[Array, " n"], given: Conditioning, widths: Float[Array, " b"], counts: Float[Array, " n"]
) -> Float[Array, " n"]:
    xp = namespace(p, counts, widths)
    pairs = Pairs.of(xp.asarray(p), widths[0], given, given.sharpness(widths[1:]))

    def cdf(block: Block) -> Array:
        below, times = block.spread(_below(pairs, widths[0], block)), counts[block.columns]
        under, total = (xp.concatenate([block.kernel * below, block.kernel]) @ times).reshape(2, -1)
        return under / xp.maximum(total, 1e-300)

    # A row adds a half to its own sum, so only rows of count zero are moved by the bounds.
    least = 0.5 / counts.sum()
    return normal_quantile(xp.clip(pairs.by_row(cdf), least, 1 - least))


def _effects(
    p: Float[Array, " n"],
    given: Conditioning,
    widths: Float[Array, " b"],
    counts: Float[Array, " n"],
    scores: Float[Array, " n"],
    derivatives: Float[Array, "n q"],
) -> Float[Array, "n q"]:
    """Row j moves F_i by k_ij (Phi_ij - F_i) / sum_j k_ij."""
    xp, cdf = namespace(derivatives), normal_cdf(scores)
    pairs = Pairs.of(xp.asarray(p), widths[0], given, given.sharpness(widths[1:]))
    weights = derivatives * (counts / normal_density(scores))[:, None]

    def effects(block: Block) -> Array:
        moves = block.kernel * block.spread(_below(pairs, widths[0], block) - cdf[block.rows][:, None])
        share = block.new / xp.maximum(block.kernel @ counts[block.columns], 1e-300)
        return moves.T @ (weights[block.rows] * share[:, None])

    return pairs.summed(effects, xp.zeros(derivatives.shape), by_column=True)
