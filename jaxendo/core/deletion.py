"""What leaving out each row does to 2SLS, without refitting (Phillips 1977; Belsley, Kuh and Welsch 1980).

Deleting row i is giving it a dummy among both the regressors and the instruments. That changes A = X'PX by
uu' - vv', with u the row's first-stage residual and v its regressors, each over the root of the room that
leverage leaves. In coordinates where A is the identity, the update is a 2 by 2 system for each row.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxendo.core.basis import orthonormal
from jaxendo.core.few_clusters import NO_ROOM
from jaxendo.core.triangular import inverse, kept


class Stages(NamedTuple):
    """Both stages, each row times the root of its weight. Regressors are in coordinates where X'PX = I."""

    x: Float[np.ndarray, "n k"]
    projected: Float[np.ndarray, "n k"]
    instruments: Float[np.ndarray, "n q"]
    """Orthonormal."""
    root: Float[np.ndarray, "k k"]
    """Takes coefficients to these coordinates: root'root = X'PX."""


def stages_of(
    x: Float[np.ndarray, "n k"], z: Float[np.ndarray, "n q"] | None, weights: Float[np.ndarray, " n"] | None
) -> Stages:
    """The stages of 2SLS, or of least squares when there is no `z`."""
    regressors, root = orthonormal(x, weights)
    if z is None:
        return Stages(regressors, regressors, regressors, root)
    instruments, instrument_root = orthonormal(z, weights)
    instruments = instruments[:, kept(instrument_root)]
    rotation, strength = orthonormal(instruments.T @ regressors)
    return Stages(regressors @ inverse(strength), instruments @ rotation, instruments, strength @ root)


def row_products(left: Float[np.ndarray, "n d"], right: Float[np.ndarray, "n d"]) -> Float[np.ndarray, " n"]:
    """The inner product of each pair of rows. Of orthonormal columns with themselves, it is leverage."""
    return np.einsum("ij,ij->i", left, right)


def over_room(leverage: Float[np.ndarray, " n"], full: float) -> Float[np.ndarray, " n"]:
    """1 / sqrt(1 - leverage), and `full` where leverage is one."""
    room = 1 - leverage
    return np.where(room > NO_ROOM, 1 / np.sqrt(np.maximum(room, NO_ROOM)), full)


def exact_dfbeta(
    stages: Stages,
    resids: Float[np.ndarray, " n"],
    absorbed: Float[np.ndarray, " n"],
    robust: tuple[Float[np.ndarray, "n k"], Float[np.ndarray, " k"]] | None = None,
) -> Float[np.ndarray, "n k"]:
    """The coefficients less those without each row; NaN for one that only this row identifies.

    `resids` are weighted as the stages are, and `absorbed` is the leverage of any swept-out dummies. `robust` is a
    robust fit's weighted second-stage regressors and its coefficients: as in ivreg, a row's first-stage residuals
    are then the robust ones.
    """
    z = stages.instruments
    first, second = over_room(absorbed + row_products(z, z), 0.0), over_room(absorbed, 0.0)
    u, a = stages.x - stages.projected, resids - z @ (resids @ z)
    if robust is not None:
        gap = stages.projected @ stages.root - robust[0]
        u, a = u + gap @ inverse(stages.root), a - gap @ robust[1]
    u, a = u * first[:, None], a * first
    v, c = stages.x * second[:, None], resids * second
    uu, uv, vv = row_products(u, u), row_products(u, v), row_products(v, v)
    determinant = (1 + uu) * (1 - vv) + uv**2
    singular = np.abs(determinant) <= NO_ROOM * (1 + uu + vv)
    determinant[singular] = np.inf
    along_u, along_v = ((vv - 1) * a - uv * c) / determinant, ((1 + uu) * c - uv * a) / determinant
    to_params = inverse(stages.root).T
    dfbeta = (u * along_u[:, None] + v * along_v[:, None]) @ to_params
    # A row with leverage one is fitted exactly, so it moves nothing but the coefficients that go with it.
    lost = np.abs(v[singular] @ to_params) > 1e-7 * np.linalg.norm(to_params, axis=0)
    dfbeta[singular] = np.where(lost | (first[singular, None] > 0), np.nan, 0.0)
    return dfbeta


def deleted_fit(
    stages: Stages,
    resids: Float[np.ndarray, " n"],
    absorbed: Float[np.ndarray, " n"],
    dfbeta: Float[np.ndarray, "n k"],
    df_resid: int,
) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
    """Sigma without each row, and how far the row moves its own fitted value, given any estimator's `dfbeta`.

    A row with leverage one takes a parameter with it: sigma stays as it was, and there is no fitted value.
    """
    x, shift, total = stages.x, dfbeta @ stages.root.T, resids @ resids
    stretch, moved = over_room(absorbed, np.nan) ** 2, row_products(x, shift)
    squares = total + 2 * shift @ (resids @ x) + row_products(shift @ (x.T @ x), shift)
    squares -= (resids + moved) ** 2 * stretch
    # What is left of a sum of squares after subtracting nearly all of it is rounding.
    squares[squares < 1e-14 * total] = 0.0
    alone = over_room(absorbed + row_products(stages.projected, stages.projected), 0.0) == 0
    sigma = np.sqrt(np.where(alone, total / df_resid, squares / (df_resid - 1)))
    return sigma, np.where(alone, np.nan, (moved + resids * absorbed) * stretch)
