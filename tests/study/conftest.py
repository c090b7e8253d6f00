import jax
import jax.numpy as jnp
import pytest

import jaxendo as je


@pytest.fixture(scope="session")
def design():
    """Makes the draw function that these tests share, so that it compiles once. OLS is biased by rho."""

    def make(slope=2.0):
        def draw(key, rho=0.0):
            x, u = jax.random.normal(key, (2, 60))
            return {"y": 1 + slope * x + rho * x + u, "x": x, "id": jnp.arange(60) // 3}

        return draw

    return make


@pytest.fixture(scope="session")
def ols():
    return {"OLS": je.estimator(je.ols, "y ~ x")}
