import jax
import numpy as np
import pytest

from jaxendo.core import basis
from jaxendo.core.arrays import group_sums, jacobian
from jaxendo.core.latent_iv.rows import _log
from jaxendo.core.triangular import cholesky, kept


def test_blocks_of_rows_add_up_to_the_whole_product(monkeypatch):
    for size in ("_BLOCK_ROWS", "_CACHED", "_LEAST_ROWS"):
        monkeypatch.setattr(basis, size, 16)
    rng = np.random.default_rng(0)
    columns, counts = rng.normal(size=(71, 3)), rng.poisson(size=(2, 71)) * 1.0
    whole = np.einsum("ni,ln,nj->lij", columns, counts, columns)
    for layout in (columns, np.asfortranarray(columns)):
        np.testing.assert_allclose(basis.cross_products(layout, counts[0]), whole[0])
        np.testing.assert_allclose(basis.cross_products(layout, counts[0] - counts[1]), whole[0] - whole[1])
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.vmap(basis.cross_products, (None, 0))(columns, counts), whole)
    found = basis.orthonormalise(columns, counts[0])
    np.testing.assert_allclose(found.values @ found.root, columns, atol=1e-12)


@pytest.mark.parametrize("traced", [False, True])
def test_a_wide_factor_sets_aside_dependent_columns_in_every_block(traced):
    columns = np.random.default_rng(1).normal(size=(300, 91))
    columns[:, 7], columns[:, 30] = columns[:, 2], 0
    columns[:, 45], columns[:, 90] = columns[:, :40].sum(axis=1), columns[:, 3] - columns[:, 80]
    gram = columns.T @ columns
    with jax.enable_x64(True):
        root = np.asarray((jax.jit(cholesky) if traced else cholesky)(gram))
    assert list(np.flatnonzero(~kept(root))) == [7, 30, 45, 90]
    assert not root[~kept(root)].any() and not np.tril(root, -1).any()
    np.testing.assert_allclose(root.T @ root, gram, atol=1e-10)


def test_a_wide_basis_of_nearly_collinear_columns_is_the_same_when_compiled():
    rng = np.random.default_rng(2)
    columns = rng.normal(size=(400, 1)) + 1e-5 * rng.normal(size=(400, 60))
    with jax.enable_x64(True):
        values, root, *_ = jax.device_get(jax.jit(basis.orthonormalise)(columns, np.ones(400)))
    np.testing.assert_allclose(values @ root, columns, atol=1e-12)
    np.testing.assert_allclose(values, basis.orthonormalise(columns, np.ones(400)).values, atol=1e-9)
    assert np.linalg.cond(values) < 1.01


@pytest.mark.parametrize("most", [2, 3, 9])
def test_the_series_for_a_logarithm_is_right_to_rounding(most):
    x = np.linspace(1, most, 10_001)
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(lambda x: _log(x, most))(x), np.log(x), rtol=3e-16, atol=4e-16)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("kind", [float, np.int8])
def test_group_sums_are_a_product_with_the_dummies_in_any_order(shuffled, kind):
    rng = np.random.default_rng(0)
    groups = np.repeat([1, 2, 5], [1, 300, 99])
    groups, values = rng.permutation(groups) if shuffled else groups, rng.poisson(size=(400, 2, 3)).astype(kind)
    for weights in (None, rng.random(400)):
        dummies = np.eye(7)[groups].T * (1 if weights is None else weights)
        np.testing.assert_allclose(group_sums(values, groups, 7, weights), np.tensordot(dummies, values, 1))


def test_a_complex_step_gives_the_exact_jacobian():
    found = jacobian(lambda t: np.stack([np.exp(t.T[0]) * t.T[1], np.sin(t.T[1])]).T, np.array([0.3, 2.0]))
    np.testing.assert_allclose(found, [[2 * np.exp(0.3), np.exp(0.3)], [0, np.cos(2.0)]], rtol=1e-14)


def test_a_part_of_a_long_sample_neither_hides_a_dependent_column_nor_a_rare_one():
    x = np.random.default_rng(0).normal(size=(100_000, 2))
    rare, spike = np.eye(100_000, 1, -1), x[:, :1] + 1e-3 * x[:, ::-1][::-1, :1]
    assert basis.independent(x, rare).all()
    assert basis.independent(x, x @ [[1.0], [2.0]]).tolist() == [True, True, False]
    # Against one huge row that they share, these two differ by nothing. The other rows alone would tell them apart.
    assert basis.independent(x[:, ::-1] + 1e9 * rare * [[0, 1]], spike + 1e9 * rare).tolist() == [True, True, False]
