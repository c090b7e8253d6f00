"""The options `cov` and `cluster`, as a covariance that the core can compute."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxendo.core.arrays import bucket
from jaxendo.core.covariance import Covariance
from jaxendo.design.checks import choice
from jaxendo.design.rows import Rows
from jaxendo.errors import JaxendoError

COVARIANCES = ("classical", "HC0", "HC1", "HC2", "HC3")


def choose_covariance(
    cov: Any, rows: Rows, kinds: tuple[str, ...] = COVARIANCES, clustered: tuple[str, ...] = ("HC1", "HC0")
) -> tuple[Covariance, Int[np.ndarray, "n ways"] | None, str]:
    """The covariance, its cluster codes, and its description.

    The first of `kinds` is the default. With clusters only `clustered` apply, the first being the default.
    """
    if not rows.clusters:
        kind = choice("cov", kinds[0] if cov is None else cov, kinds)
        return Covariance(kind), None, kind
    kind = choice("cov", clustered[0] if cov is None else cov, kinds)
    if kind not in clustered:
        raise JaxendoError(f"cov={kind!r} does not apply with cluster. Leave cov out for clustered errors.")
    codes = [way.codes for way in rows.clusters]
    if len(codes) == 2:
        codes.append(pd.factorize(codes[0].astype(np.int64) * len(rows.clusters[1].levels) + codes[1])[0])
    described = " and ".join(f"{way.name} ({len(way.levels):,})" for way in rows.clusters)
    slots = tuple(bucket(int(way.max()) + 1) for way in codes)
    return Covariance(kind, slots), np.column_stack(codes).astype(np.int32), f"clustered by {described}"
