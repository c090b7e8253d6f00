"""A tiny matrix for each group, stacked along the first axis.

Their order is the number of random effects, so the loops are unrolled: every step is then one elementwise
operation over all groups, where a batched LAPACK call would visit the groups one by one.
"""

from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, namespace


def crossed(left: Float[Array, "#g q a"], right: Float[Array, "#g q b"]) -> Float[Array, "g a b"]:
    """`left' right` in each group."""
    return sum(left[:, j, :, None] * right[:, j, None, :] for j in range(left.shape[1]))


def pooled(
    left: Float[Array, "g q a"], right: Float[Array, "g q b"], times: Float[Array, " g"]
) -> Float[Array, "a b"]:
    """The sum of `left' right` over the groups, each so many times."""
    return (left * times[:, None, None]).reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])


def half_solve(
    square: Float[Array, "g q q"], right: Float[Array, "#g q w"], floor: Scalar = 0.0
) -> tuple[Float[Array, " g"], Float[Array, "g q w"]]:
    """With `square = U'U`, its log determinant and `U'^-1 right`, leaving out pivots not above `floor`."""
    xp = namespace(square, right)
    log_det, rows = 0.0, list[Array]()
    for _ in range(square.shape[1]):
        keep = square[:, 0, 0] > floor
        pivot = xp.where(keep, square[:, 0, 0], 1.0)
        shrink = xp.where(keep, 1 / xp.sqrt(pivot), 0.0)[:, None]
        lean, row = square[:, 0, 1:] * shrink, right[:, 0] * shrink
        square = square[:, 1:, 1:] - lean[:, :, None] * lean[:, None, :]
        right = right[:, 1:] - lean[:, :, None] * row[:, None, :]
        log_det = log_det + xp.log(pivot)
        rows.append(row)
    return log_det, xp.stack(rows, axis=1)


def rank_floor(square: Float[Array, "g q q"]) -> Float[Array, " g"]:
    """The pivot at or below which a column depends on those before it, for columns of like scale."""
    return 1e-11 * namespace(square).trace(square, axis1=1, axis2=2)
