"""The smallest programs that jaxlib 0.10.2 gets wrong on a CPU unless it has our options."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

from jaxendo.engine import programs


def test_a_product_after_a_thousand_large_loops_is_right_while_every_thread_is_busy():
    left, right = (np.random.default_rng(0).normal(size=(1536, columns)) for columns in (32, 3081))

    def step(x, left, right):
        x = jax.lax.fori_loop(0, 600, lambda _, x: jnp.sqrt(x + 1), x)
        return x, jax.lax.dot_general(left + 0 * x[0, 0], right, (((0,), (0,)), ((), ())))

    def products(x, left, right):
        return jax.lax.scan(lambda x, _: step(x, left, right), x, length=4)[1]

    def run(_):
        with jax.enable_x64(True):
            return np.asarray(program(np.ones((256, 256)), left, right))

    program = jax.jit(products, compiler_options=programs.compiler_options("cpu"))
    with ThreadPoolExecutor(2) as pool:
        found = np.concatenate(list(pool.map(run, range(2))))
    assert np.abs(found - left.T @ right).max() < 1e-9


def test_a_sum_of_squared_products_is_right_in_its_last_row():
    rows = np.arange(16_385.0)[:, None] * [1, 0, 0]
    with jax.enable_x64(True):
        matrix = jnp.eye(3)
        lengths = jax.vmap(lambda row: jnp.sum((matrix @ row) ** 2))
        found = jax.jit(lengths, compiler_options=programs.compiler_options("cpu"))(rows)
    np.testing.assert_array_equal(found, rows[:, 0] ** 2)
