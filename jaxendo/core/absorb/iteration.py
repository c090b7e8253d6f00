"""Preconditioned conjugate gradients (Hestenes and Stiefel 1952), for several right-hand sides at once."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, iterate, namespace, reciprocal


class _Search(NamedTuple):
    solution: Float[Array, "m d"]
    resids: Float[Array, "m d"]
    direction: Float[Array, "m d"]
    descent: Float[Array, " d"]
    steps: Scalar


def conjugate_gradients(
    times: Callable[[Array], Array],
    right: Float[Array, "m d"],
    diagonal: Float[Array, " m"],
    sizes: Float[Array, " m"],
    enough: Float[Array, " d"],
    steps: int | None = None,
) -> Float[Array, "m d"]:
    """An x with `times(x) = right`, for a semidefinite matrix; NaN in a column that is not solved in `steps`.

    `diagonal` preconditions, and an unknown stays zero where it is zero. A column is solved once its squared
    residuals over `sizes` sum to no more than `enough`.
    """
    xp = namespace(right, diagonal)
    scaling, measure = reciprocal(diagonal), reciprocal(sizes) * (diagonal > 0)
    # Exact arithmetic would end within as many steps as there are unknowns.
    most = 1000 + 10 * len(right) if steps is None else steps

    def unsolved(search: _Search) -> Array:
        return measure @ search.resids**2 > enough

    def step(search: _Search) -> _Search:
        solution, resids, direction, descent, taken = search
        change = times(direction)
        length = xp.where(unsolved(search), descent * reciprocal((direction * change).sum(axis=0)), 0.0)[None, :]
        resids = resids - length * change
        steepest = scaling @ resids**2
        turned = scaling[:, None] * resids + (steepest * reciprocal(descent))[None, :] * direction
        return _Search(solution + length * direction, resids, turned, steepest, taken + 1)

    start = _Search(xp.zeros_like(right), right, scaling[:, None] * right, scaling @ right**2, 0)
    end = iterate(xp, lambda search: unsolved(search).any() & (search.steps < most), step, start)
    return xp.where(unsolved(end)[None, :], xp.nan, end.solution)
