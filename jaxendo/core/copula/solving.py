"""Least squares of the outcome on the regressors and the controls, from the Gram matrix of a replicate."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, namespace, padded
from jaxendo.core.basis import Basis
from jaxendo.core.copula.controls import triangle_in
from jaxendo.core.copula.ranks import Ranking
from jaxendo.core.copula.scores import Tables


class Data(NamedTuple):
    x: Float[Array, "n k"]
    basis: Basis
    """Of the regressors and the outcome, less any absorbed effects, and a constant if the regressors have none."""
    columns: Float[Array, "f f"]
    """The coordinates of those columns and then of the scores."""
    augmented: Basis
    """Of the regressors, the controls and the outcome; its values are coordinates, with no controls yet."""
    scored: Any
    """What the method makes its scores from: a record of its own."""
    tables: Tables
    dummies: Float[Array, "f b"]
    valid: Scalar
    """False when a column taken for a dummy has a third value, as a study's later draw may."""
    cluster: Int[Array, "n ways"] | None = None
    absorbed: dict[str, Array] | None = None


class Correction(NamedTuple):
    """What one replicate makes of its rows before the outcome enters."""

    values: Float[Array, "v n"]
    ranked: Ranking
    scores: Float[Array, "s n"]
    """The endogenous regressors' come first."""
    moments: Float[Array, "f f"]
    """Of the basis and the scores, less any absorbed effects."""
    explaining: Float[Array, "f w"]
    """The regressors of the scores' first stage."""
    controls: Float[Array, "f c"]
    valid: Scalar = True
    """False if these rows cannot give the controls."""
    widths: Float[Array, "m b"] | None = None
    """The bandwidths behind the scores, if they were chosen beforehand."""


def augmented_basis(basis: Basis, k: int, c: int, s: int, n: Scalar) -> Basis:
    """Make room for c controls, each of length about root n, between the k regressors and the outcome."""
    xp, d = namespace(basis.root), len(basis.root)
    order = np.array([*range(k), *range(d, d + c), k])
    control = (order >= d) * 1.0
    root = xp.pad(basis.root, (0, c))[order][:, order] + np.diag(control) * xp.sqrt(n)
    floor = xp.pad(basis.floor, (0, c), constant_values=1e-11)[order]
    return Basis(xp.asarray(np.eye(d + s)[:, order] * (1 - control)), root, floor)


def with_controls(augmented: Basis, controls: Float[Array, "f c"], k: int) -> Basis:
    """Put the controls' coordinates into the room that `augmented_basis` made."""
    return augmented._replace(values=augmented.values + padded(controls / augmented.root[k, k], (0, 0), (k, 1)))


def augmented_triangle(data: Data, correction: Correction) -> Float[Array, "c c"]:
    """The triangle of the regressors, the controls and the outcome."""
    return triangle_in(with_controls(data.augmented, correction.controls, data.x.shape[1]), correction.moments)
