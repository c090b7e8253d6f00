import jax
import numpy as np

from jaxendo.core import basis
from jaxendo.core.arrays import jacobian
from jaxendo.core.latent_iv.rows import _log1p


def test_blocks_of_rows_add_up_to_the_whole_product(monkeypatch):
    monkeypatch.setattr(basis, "_BLOCK_ROWS", 16)
    rng = np.random.default_rng(0)
    columns, counts = rng.normal(size=(70, 3)), rng.poisson(size=(2, 70)) * 1.0
    whole = np.einsum("ni,ln,nj->lij", columns, counts, columns)
    np.testing.assert_allclose(basis.cross_products(columns, counts[0]), whole[0])
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.vmap(basis.cross_products, (None, 0))(columns, counts), whole)
    found = basis.orthonormalise(columns, counts[0])
    np.testing.assert_allclose(found.values @ found.root, columns, atol=1e-12)


def test_the_series_for_a_logarithm_is_right_to_rounding():
    x = np.linspace(0, 1, 10_001)
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(_log1p)(x), np.log1p(x), rtol=0, atol=4e-16)


def test_a_complex_step_gives_the_exact_jacobian():
    found = jacobian(lambda t: np.stack([np.exp(t[0]) * t[1], np.sin(t[1])]), np.array([0.3, 2.0]))
    np.testing.assert_allclose(found, [[2 * np.exp(0.3), np.exp(0.3)], [0, np.cos(2.0)]], rtol=1e-14)
