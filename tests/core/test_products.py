"""Each quick way to a replicate's Gram matrix, or through a wide triangle, equals the plain one."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxendo as je
from jaxendo.core import basis, products, triangular

ROWS = 9000


def dummies(rng, levels, rows=ROWS):
    return np.eye(levels)[rng.integers(levels, size=rows), 1:]


def design(kind):
    rng = np.random.default_rng(0)
    one, x, first = np.ones((ROWS, 1)), rng.normal(size=(ROWS, 3)) + 100, dummies(rng, 40)
    blocks = {
        "one factor": (one, x[:, :1], first, x[:, 1:]),
        "two factors": (one, first, dummies(rng, 25), x),
        "nothing dense": (first,),
        "slopes by level": (one, first, first * (x[:, :1] - 100), x),
    }
    return basis.orthonormalise(blocks[kind], np.ones(ROWS), rng.uniform(0.5, 2, ROWS))


@pytest.mark.parametrize("kind", ["one factor", "two factors", "nothing dense", "slopes by level"])
def test_sparse_rows_give_the_products_of_the_dense_ones(kind):
    plain, counts = design(kind), np.random.default_rng(1).poisson(1, ROWS) * 1.0
    quick = products.for_replicates(plain, 1, None, scatter=True)
    assert quick.products.sparse is not None
    np.testing.assert_allclose(basis.gram(quick, counts), (plain.values.T * counts) @ plain.values, atol=1e-12)
    np.testing.assert_allclose(basis.column_sums(quick, counts[None]), counts[None] @ plain.values, atol=1e-10)
    remade = products.with_values(quick._replace(values=plain.values[:0]))
    np.testing.assert_allclose(remade.values, plain.values, atol=1e-13)


def test_dummies_that_nearly_depend_on_each_other_stay_dense():
    rng = np.random.default_rng(0)
    first = dummies(rng, 40)
    near = first[:, :1] * (1 + 1e-5 * rng.normal(size=(ROWS, 1)))
    plain = basis.orthonormalise((np.ones(ROWS), first, near), np.ones(ROWS))
    assert products.for_replicates(plain, 1, None, scatter=True).products is None


def test_the_products_of_units_give_a_clustered_replicate_and_not_a_reweighted_one():
    rng, plain = np.random.default_rng(1), design("one factor")
    units = np.append(rng.geometric(0.02, ROWS - 5), [-1] * 5)
    counts, weights = rng.poisson(1, 2000)[units] * (units >= 0) * 1.0, rng.random(ROWS)
    quick = products.for_replicates(plain, 1, units, scatter=False)
    assert quick.products.by_unit is not None
    np.testing.assert_allclose(basis.replicate_gram(quick, counts), basis.gram(plain, counts), atol=1e-12)
    np.testing.assert_allclose(basis.gram(quick, weights), basis.gram(plain, weights), atol=1e-12)


def test_a_wide_triangle_in_a_batch_sets_aside_a_dependent_column_as_numpy_does():
    x = np.random.default_rng(0).normal(size=(2, 60, 20))
    x[1, :, 7] = x[1, :, 2] - x[1, :, 3]

    def solved(gram):
        root = triangular.cholesky(gram)
        return root, triangular.back_solve(root, gram[0]), triangular.estimable(root, np.ones(20))

    with jax.enable_x64(True):
        batch = jax.jit(jax.vmap(solved))(x.mT @ x)
    for lane, gram in enumerate(x.mT @ x):
        for found, expected in zip(batch, solved(gram), strict=True):
            np.testing.assert_allclose(np.asarray(found)[lane], expected, atol=1e-10)
    assert np.flatnonzero(~np.asarray(batch[2])[1]).tolist() == [2, 3, 7]


def test_a_wide_triangle_has_the_derivative_of_its_log_determinant():
    x = np.random.default_rng(0).normal(size=(60, 20))

    def log_determinant(x):
        return jax.numpy.log(triangular.cholesky(x.T @ x).diagonal()).sum()

    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(jax.grad(log_determinant))(x), np.linalg.pinv(x).T, atol=1e-12)


def test_a_long_bootstrap_with_a_rare_level_equals_refits_to_its_rows(monkeypatch):
    monkeypatch.setattr(products, "_MOST_PRODUCTS", 1000)
    rng, rows = np.random.default_rng(0), 70_001
    g, (x, u) = np.append(rng.integers(30, size=rows - 1), 30), rng.normal(size=(2, rows))
    data = pd.DataFrame({"g": g, "x": x, "y": x + g / 10 + u})
    booted = je.ols("y ~ x + C(g)", data).bootstrap(8, devices=1)
    lacking = booted.draws.iloc[:, -1].isna().to_numpy()
    for i in (lacking.argmax(), lacking.argmin()):
        counts = booted.replicate_counts(i)
        refit = je.ols("y ~ x + C(g)", data.assign(w=counts), weights="w").params
        assert lacking[i] == (counts.iloc[-1] == 0)
        np.testing.assert_allclose(booted.draws.iloc[i][refit.index], refit, atol=1e-11)
    assert 0 < lacking.sum() < 8


@pytest.mark.parametrize("cluster", [None, "g"])
def test_a_long_and_wide_copula_shares_its_products_and_equals_refits(cluster, monkeypatch):
    rng, rows = np.random.default_rng(0), 17_001
    data = pd.DataFrame(rng.normal(size=(rows, 16))).add_prefix("x").assign(p=rng.exponential(size=rows))
    data, formula = data.assign(y=data.sum(axis=1) + rng.normal(size=rows)), "y ~ . - g | continuous(p)"
    data["g"], used = np.arange(rows) // 20, []
    way = "_packed" if cluster else "_packed_in_blocks"
    own = getattr(basis, way)
    monkeypatch.setattr(basis, way, lambda *given: used.append(1) or own(*given))
    with je.errors.kept_warnings():
        booted = je.copula(formula, data, cluster=cluster, n_boot=0).bootstrap(70, devices=1)
        for i in (31, 69):
            refit = je.copula(formula, data.loc[data.index.repeat(booted.replicate_counts(i))], n_boot=0)
            np.testing.assert_allclose(booted.draws.iloc[i], refit.params, atol=1e-10)
    assert used


@pytest.mark.parametrize("size", [1, 5, 24])
def test_a_factor_with_empty_and_dependent_columns_is_the_one_that_elimination_gives(size):
    x = np.random.default_rng(0).normal(size=(60, size))
    x[:, size // 4], x[:, size // 2] = x[:, 0], 1e-7 * x[:, size // 2]
    gram, floor = x.T @ x, np.full(size, 1e-9)
    rest, expected = gram.copy(), np.zeros((size, size))
    for j in range(size):
        expected[j, j:] = rest[j, j:] / np.sqrt(rest[j, j]) if rest[j, j] > floor[j] else 0.0
        rest -= np.outer(expected[j], expected[j])
    np.testing.assert_allclose(triangular.cholesky(gram, floor), expected, atol=1e-12)


def test_jive_in_blocks_of_rows_equals_jive_from_shared_products():
    fit = je.iv("lwage ~ smsa | educ | nearc2 + nearc4", je.datasets.load("card"), method="jive", n_boot=0)
    estimator, ones = fit.problem.estimator, np.ones(fit.nobs)
    data, counts = estimator.prepare(ones, **fit.problem.sample), np.random.default_rng(0).poisson(ones) * 1.0
    shared = data._replace(basis=products.with_products(data.basis, 16))
    plain, quick = (estimator.estimate(given, counts, 0, None).params for given in (data, shared))
    np.testing.assert_allclose(quick, plain, rtol=1e-9)
