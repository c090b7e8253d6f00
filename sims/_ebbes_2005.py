"""The designs of Ebbes et al. (2005), section 4."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxendo as je

ROWS, PAPER_DRAWS = 1000, 250
RHO = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
ESTIMATORS = {"OLS": je.estimator(je.ols, "y ~ P"), "LIV": je.estimator(je.latent_iv, "y ~ P")}

# Eight equally likely values, before they are centred and scaled. The paper does not give bim8's or skew8's.
INSTRUMENTS = {
    "bim2": [0, 1] * 4,
    "bim8": [-13, -11, -9, -7, 7, 9, 11, 13],
    "skew8": [0, 1, 2, 3, 4, 6, 12, 20],
    "unim4": [0, 1, 2, 3] * 2,
    "unim8": list(range(8)),
}


def _mixture(key):
    normal, uniform, which = jax.random.split(key, 3)
    flat = jax.random.uniform(uniform, (ROWS,), minval=-(3**0.5), maxval=3**0.5)
    return jnp.where(jax.random.bernoulli(which, 0.5, (ROWS,)), flat, jax.random.normal(normal, (ROWS,)))


def _t6(key):
    normal, squares = jax.random.split(key)
    chi2 = 2 * jax.random.exponential(squares, (3, ROWS)).sum(axis=0)
    return jax.random.normal(normal, (ROWS,)) * jnp.sqrt(4 / chi2)


# Each has mean zero and variance one.
NOISE = {
    "normal": lambda key: jax.random.normal(key, (ROWS,)),
    "gamma": lambda key: (jax.random.exponential(key, (4, ROWS)).sum(axis=0) - 4) / 2,
    "mixture": _mixture,
    "t6": _t6,
}


def draw(key, rho, instrument="bim8", noise="normal", slope=2.0):
    group, first, second = jax.random.split(key, 3)
    values = np.array(INSTRUMENTS[instrument])
    means = jnp.asarray((values - values.mean()) / values.std() * 1.5**0.5)
    v, shared = jax.random.normal(first, (ROWS,)), rho * 2.5**0.5
    p = means[jax.random.randint(group, (ROWS,), 0, len(values))] + v
    return {"P": p, "y": 1 + slope * p + shared * v + (1 - shared**2) ** 0.5 * NOISE[noise](second)}
