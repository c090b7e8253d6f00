"""The coordinates in which the latent IV likelihood is searched, and the way back to the paper's parameters.

Each lane's columns are whitened, so a linear function of a row is a short vector, and its mean square is that
vector's squared length. Let u = P - Wg, and let z1 and z2 be u and the part of y - Xb that is uncorrelated
with it, each standardised. The groups differ along one direction of that plane, at an `angle` which is zero
without endogeneity, and the plane is standard normal across it. At any optimum the model's variances equal the
sample's, so the parameters that set them hardly move with the others: the ridges that slow a search in the
paper's parameters are straight here. All zeros is least squares with one group.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.basis import Basis, factor, gram
from jaxendo.core.triangular import estimable, inverse, kept

# The log share of a group that is not in use. Its exponential is zero, and arithmetic on it stays finite.
_UNUSED = -1e30


class Data(NamedTuple):
    basis: Basis
    """Of W (a constant first), the rest of X (P last), and y."""
    x: Basis
    """Of the columns of X, as vectors in `basis`."""
    cluster: Int[Array, "n ways"] | None
    counts: Float[Array, " n"]


class Frame(NamedTuple):
    """One lane's whitened columns. A vector c stands for the column `basis.values @ to_basis @ c`."""

    to_basis: Float[Array, "d d"]
    w_axes: Float[Array, "d w"]
    x_axes: Float[Array, "d k"]
    """Orthonormal spans of W and of X, with a zero for a column that depends on others in this lane."""
    w_root: Float[Array, "w w"]
    x_root: Float[Array, "k k"]
    """The columns on those axes."""
    p: Float[Array, " d"]
    y: Float[Array, " d"]


class Theta(NamedTuple):
    """The search's parameters. The first group's mean and logit are zero, and are not among them."""

    slopes: Float[Array, " k"]
    first_stage: Float[Array, " w"]
    log_scales: Float[Array, " 2"]
    angle: Scalar
    means: Float[Array, " others"]
    """In standard deviations within a group."""
    logits: Float[Array, " others"]

    @classmethod
    def of(cls, flat: Float[Array, " p"], k: int, w: int) -> "Theta":
        at, others = k + w + 3, (len(flat) - k - w - 3) // 2
        return cls(flat[:k], flat[k : k + w], flat[k + w : at - 1], flat[at - 1], flat[at:-others], flat[-others:])

    def flat(self) -> Float[Array, " p"]:
        return namespace(*self).hstack(self)


class Model(NamedTuple):
    """A row's density is a standard normal in `across`, times a mixture of unit normals in `along`."""

    log_jacobian: Scalar
    across: Float[Array, " d"]
    along: Float[Array, " d"]
    means: Float[Array, " m"]
    log_shares: Float[Array, " m"]
    u: Float[Array, " d"]
    e: Float[Array, " d"]
    """u less its mean, and y - Xb."""
    unit: Scalar
    """How far P moves with one unit of `along`."""
    loadings: Float[Array, " 2"]
    """How far e and v move with one unit of `across`. The groups do not move e, so that is all of e."""


def whiten(data: Data, counts: Float[Array, " n"], w: int) -> Frame:
    """The frame of the rows under these counts; W has `w` columns."""
    xp, scale = namespace(data.basis.root, counts), counts.sum() ** 0.5
    inner = factor(data.basis, gram(data.basis, counts))
    root, x = inner @ data.basis.root / scale, inner @ data.x.values
    x_inner = factor(data.x, x.T @ x)
    return Frame(
        to_basis=inverse(inner) * scale,
        w_axes=xp.diag(kept(inner) * 1.0)[:, :w],
        x_axes=x @ inverse(x_inner),
        w_root=root[:w, :w],
        x_root=x_inner @ data.x.root / scale,
        p=root[:, -2],
        y=root[:, -1],
    )


def unpack(theta: Float[Array, " p"], frame: Frame) -> Theta:
    return Theta.of(theta, len(frame.x_root), len(frame.w_root))


def is_free(theta: Float[Array, " p"], frame: Frame, groups: Scalar) -> Bool[Array, " p"]:
    """Which parameters matter: not those of a dependent column, nor of a group beyond `groups`."""
    used = jnp.arange(len(unpack(theta, frame).means)) + 1 < groups
    return jnp.concatenate([kept(frame.x_root), kept(frame.w_root), jnp.ones(3, bool), used, used])


def model(flat: Float[Array, " p"], frame: Frame, groups: Scalar) -> Model:
    """The model that these parameters stand for, with the first `groups` groups in use."""
    theta = unpack(flat, frame)
    means, log_shares = centred(theta, groups)
    stretch = jnp.sqrt(1 + jnp.sum(jnp.exp(log_shares) * means**2))
    u, e = residual(frame.p, frame.w_axes), residual(frame.y, frame.x_axes)
    log_sd = jnp.log(jnp.stack([u @ u, e @ e])) / 2 + theta.log_scales
    sd, sin, cos = jnp.exp(log_sd), jnp.sin(theta.angle), jnp.cos(theta.angle)
    z1 = u / sd[0] - frame.w_axes @ theta.first_stage
    z2 = e / sd[1] - frame.x_axes @ theta.slopes - sin / cos * residual(z1, frame.x_axes)
    return Model(
        log_jacobian=jnp.log(stretch) - log_sd.sum(),
        across=sin * z1 + cos * z2,
        along=(cos * z1 - sin * z2) * stretch,
        means=means,
        log_shares=log_shares,
        u=sd[0] * z1,
        e=sd[1] * (z2 + sin / cos * z1),
        unit=sd[0] * cos / stretch,
        loadings=jnp.stack([sd[1] / cos, sd[0] * sin]),
    )


def centred(theta: Theta, groups: Scalar) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
    """Every group's mean, about the mixture's own, and its log share."""
    means, logits = jnp.pad(theta.means, (1, 0)), jnp.pad(theta.logits, (1, 0))
    logits = jnp.where(jnp.arange(len(logits)) < groups, logits, _UNUSED)
    log_shares = logits - jnp.log(jnp.exp(logits).sum())
    return means - jnp.sum(jnp.exp(log_shares) * means), log_shares


def residual(column: Float[Array, " d"], axes: Float[Array, "d k"]) -> Float[Array, " d"]:
    return column - axes @ (column @ axes)


class Parameters(NamedTuple):
    """The paper's parameters, with the groups in the order of their means."""

    slopes: Float[Array, " k"]
    first_stage: Float[Array, " w"]
    means: Float[Array, " m"]
    shares: Float[Array, " m"]
    var_e: Scalar
    cov_ev: Scalar
    var_v: Scalar
    sigma: Scalar
    rho: Scalar

    @classmethod
    def of(cls, flat: Float[Array, "p ..."], k: int, w: int) -> "Parameters":
        m = (len(flat) - k - w - 5) // 2
        return cls(flat[:k], flat[k : k + w], flat[k + w : k + w + m], flat[k + w + m : -5], *flat[-5:])

    def flat(self) -> Float[Array, " p"]:
        return namespace(*self).hstack(self)


def parameters(theta: Float[Array, " p"], frame: Frame, groups: Scalar) -> Parameters:
    """The paper's parameters. What `is_known` rules out is finite but means nothing."""
    fit = model(theta, frame, groups)
    first_stage = inverse(frame.w_root) @ ((frame.p - fit.u) @ frame.w_axes)
    order, shares = in_order(fit, groups), jnp.exp(fit.log_shares)
    e, v = fit.loadings
    var_v = v**2 + fit.unit**2
    return Parameters(
        inverse(frame.x_root) @ ((frame.y - fit.e) @ frame.x_axes),
        first_stage[1:],
        first_stage[0] + (fit.unit * fit.means)[order],
        shares[order],
        var_e=e**2,
        cov_ev=e * v,
        var_v=var_v,
        sigma=jnp.abs(e),
        rho=jnp.sign(e) * v / jnp.sqrt(var_v),
    )


def in_order(fit: Model, groups: Scalar) -> Int[Array, " m"]:
    """The groups by their mean of P, and then those not in use."""
    return jnp.argsort(jnp.where(jnp.arange(len(fit.means)) < groups, fit.unit * fit.means, jnp.inf))


def is_known(data: Data, frame: Frame, groups: Scalar, capacity: int) -> Bool[Array, " p"]:
    """Which of the flat `Parameters` this lane's rows identify."""
    w, used = estimable(frame.w_root, data.basis.scale[: len(frame.w_root)]), jnp.arange(capacity) < groups
    return jnp.concatenate([estimable(frame.x_root, data.x.scale), w[1:], used & w[0], used, jnp.ones(5, bool)])


def from_parameters(given: Parameters, frame: Frame) -> Float[np.ndarray, " p"]:
    """The inverse of `parameters`, on NumPy."""
    centre = given.shares @ given.means
    u = frame.p - frame.w_axes @ frame.w_root @ np.append(centre, given.first_stage)
    e = frame.y - frame.x_axes @ frame.x_root @ given.slopes
    var_u = given.var_v + given.shares @ (given.means - centre) ** 2
    sd = np.sqrt([var_u, given.var_e - given.cov_ev**2 / var_u])
    tan = given.cov_ev / sd.prod()
    means = (given.means - centre) / sd[0] * np.sqrt(1 + tan**2)
    means /= np.sqrt(1 - given.shares @ means**2)
    least = np.linalg.norm([residual(frame.p, frame.w_axes), residual(frame.y, frame.x_axes)], axis=1)
    return Theta(
        -(e / sd[1] - tan * u / sd[0]) @ frame.x_axes,
        -u / sd[0] @ frame.w_axes,
        np.log(sd / least),
        np.arctan(tan),
        means[1:] - means[0],
        np.log(given.shares[1:] / given.shares[0]),
    ).flat()
