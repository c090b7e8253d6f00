"""Robust regression: Huber's M-estimator and Yohai's MM, as in MASS::rlm.

A fit is held as the coordinates of its residuals in a `Basis`. A step is then one product with the basis and
one with its column products, both of which all replicates share.
"""

from jaxendo.core.robust.bisquare import BISQUARE, BREAKDOWN, bisquare_slopes, bisquare_weights
from jaxendo.core.robust.reweighting import (
    Fit,
    Regression,
    huber,
    huber_params,
    huber_slopes,
    huber_weights,
    regression,
)
from jaxendo.core.robust.search import Start, mm

__all__ = [
    "BISQUARE",
    "BREAKDOWN",
    "Fit",
    "Regression",
    "Start",
    "bisquare_slopes",
    "bisquare_weights",
    "huber",
    "huber_params",
    "huber_slopes",
    "huber_weights",
    "mm",
    "regression",
]
