"""Each model's log-likelihood as a pure JAX function, to `jit`, `grad`, `hessian` and `vmap`."""

from jaxendo.core.copula import likelihood as copula
from jaxendo.core.latent_iv import likelihood as latent_iv
from jaxendo.core.multilevel import reml as multilevel

__all__ = ["copula", "latent_iv", "multilevel"]
