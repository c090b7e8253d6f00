"""What the maximum likelihood models share."""

from typing import Any

import numpy as np
from jaxtyping import Int

from jaxendo.core.covariance import Covariance
from jaxendo.design.covariance import choose_covariance
from jaxendo.design.rows import Rows

# The names that the same two covariances have in a regression.
_SYNONYMS = {"classical": "hessian", "hc0": "sandwich", "robust": "sandwich"}
_WORDS = {"hessian": "exact Hessian", "sandwich": "White's sandwich"}


def likelihood_covariance(cov: Any, rows: Rows) -> tuple[Covariance, Int[np.ndarray, "n ways"] | None, str]:
    """`choose_covariance` for `hessian` (the default) and `sandwich`, which clusters imply."""
    cov = _SYNONYMS.get(cov.casefold(), cov) if isinstance(cov, str) else cov
    covariance, codes, words = choose_covariance(cov, rows, tuple(_WORDS), ("sandwich",))
    return covariance, codes, _WORDS.get(words, words)
