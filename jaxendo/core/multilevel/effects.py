"""Each group's own effects, given the coefficients and the variance components (Henderson's equations)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxendo.core.multilevel.groups import Groups
from jaxendo.core.multilevel.stacks import crossed, half_solve, rank_floor
from jaxendo.core.multilevel.whitening import Whitened
from jaxendo.core.triangular import back_solve


class Effects(NamedTuple):
    """One level's effects, for its columns as they were given."""

    values: Float[np.ndarray, "g q"]
    known: Bool[np.ndarray, " g"]
    """False for a group whose rows are too few or too alike to tell its fixed effects apart."""


def group_effects(
    groups: Groups,
    whitened: Whitened,
    factors: Sequence[np.ndarray],
    params: Float[np.ndarray, " k"],
    fixed: int | None,
) -> list[Effects]:
    """Best linear predictors at each level, but for the level numbered `fixed`, which is fitted unshrunk."""
    residual, found = groups.root @ np.append(-params, 1.0), []
    r = groups.between.shape[2] - len(residual)
    left = groups.between[..., r:] @ residual
    if whitened.outer is not None and groups.outer_within is not None:
        head = groups.outer_within if fixed == 0 else whitened.outer.head
        found.append(_fitted(head[..., :r], head[..., r:] @ residual, None if fixed == 1 else factors[1]))
        left = left - np.sum(groups.between[..., :r] * found[0].values[groups.parent, None, :], axis=2)
    along = crossed(groups.effects, left[..., None])[..., 0]
    found.insert(0, _fitted(crossed(groups.effects, groups.effects), along, None if fixed == 0 else factors[0]))
    pairs = zip(groups.effect_roots, found, strict=True)
    return [Effects(back_solve(root, values.T).T, known) for root, (values, known) in pairs]


def _fitted(
    square: Float[np.ndarray, "g q q"], along: Float[np.ndarray, "g q"], factor: Float[np.ndarray, "q q"] | None
) -> Effects:
    """Solve each group's normal equations, with the random effects' penalty unless `factor` is None."""
    unit = np.eye(square.shape[1])[None]
    if factor is None:
        _, half = half_solve(square, unit, rank_floor(square))
    else:
        _, half = half_solve(unit + factor.T @ square @ factor, factor.T[None])
    known = half.any(axis=2).all(axis=1) | (factor is not None)
    return Effects(crossed(half, half @ along[..., None])[..., 0], known)
