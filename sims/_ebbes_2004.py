"""What the experiments of Ebbes et al. (2004) share: 150 groups of 10 rows, and the layout of their tables."""

import jax
import jax.numpy as jnp

import jaxendo as je
from sims import beside

GROUPS, SIZE, PAPER_DRAWS = 150, 10, 250
ID = jnp.repeat(jnp.arange(GROUPS), SIZE)


def components(key, alpha, eta, invariant=0.0):
    """Standard normal phi (by row) and zeta (by group), and the composite error.

    Each phi has correlation `alpha` with the group effect and `eta` with its own row's error. With `invariant`
    of one, so has zeta, with the effect and with every row's error. All other correlations are zero.
    """
    causes, own = jax.random.normal(key, (2, GROUPS, SIZE + 1))
    by_row = jnp.hstack([eta * jnp.eye(SIZE), jnp.full((SIZE, 1), alpha)])
    by_group = invariant * jnp.append(jnp.full(SIZE, eta), alpha)
    loadings = jnp.vstack([by_row, by_group])
    errors = causes @ loadings + own @ jnp.linalg.cholesky(jnp.eye(SIZE + 1) - loadings.T @ loadings).T
    return causes[:, :SIZE].ravel(), causes[ID, SIZE], (errors[:, :SIZE] + errors[:, SIZE:]).ravel()


def estimator(formula, method):
    return je.estimator(je.panel, formula, group="id", method=method)


def draws_of(study, label, term, **cell):
    """One parameter's estimates in one cell. `var_total` is the sum of the two variance components."""
    frame = study.aux if term.startswith("var_") else study.estimates
    for name, value in {"estimator": label, **cell}.items():
        frame = frame[frame[name] == value]
    chosen = frame if term == "var_total" else frame[frame["term"] == term]
    return chosen.groupby("draw")["estimate"].sum(skipna=False)


def mean_and_sd(values, published, name):
    """Two cells of a row, beside the paper's mean and standard deviation."""
    sd_error = ((values - values.mean()) ** 2).sem() / (2 * values.std() or 1.0)
    return {
        f"{name} mean": beside(values.mean(), values.sem(), published[0]),
        f"{name} sd": beside(values.std(), sd_error, published[1]),
    }
