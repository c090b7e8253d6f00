"""Every job by its name and its section."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from benchmarks.contest import Contest
from benchmarks.instrument_free import (
    copula,
    copula_factor,
    copulaendog,
    kernel_copula,
    latent_iv,
    latent_iv_effects,
    latent_iv_fit,
    monte_carlo,
)
from benchmarks.regression import (
    absorb,
    hac,
    iv_bootstrap,
    iv_fit,
    linearmodels_bootstrap,
    multilevel,
    outcome,
    panel,
    wild,
)


@dataclass(frozen=True)
class Job:
    title: str
    make: Callable[[int, int], Contest]
    rows: int = 2500
    units: int = 1


HEADLINE = {
    "latent_iv": Job("Latent IV bootstrap", latent_iv, units=3000),
    "latent_iv_fit": Job("One latent IV fit", latent_iv_fit),
    "latent_iv_effects": Job("One latent IV fit, 76 absorbed effects", latent_iv_effects, 1380),
    "copula": Job("Park-Gupta bootstrap", partial(copulaendog, method="park_gupta"), units=10_000),
    "2scope": Job("2sCOPE bootstrap", partial(copulaendog, method="2scope"), units=10_000),
    "copula_effects": Job(
        "2sCOPE bootstrap, 150 absorbed effects", partial(copula_factor, absorbed=True), 1500, 5000
    ),
    "jams": Job("JAMS bootstrap", partial(copula_factor, absorbed=False), 800, 10_000),
    "kernel_copula": Job("2sCOPE-np bootstrap", kernel_copula, units=2000),
    "iv_bootstrap": Job("2SLS bootstrap", linearmodels_bootstrap, 3010, 10_000),
    "iv_fit": Job("One 2SLS fit", iv_fit, 3010),
    "iv_million": Job("One 2SLS fit, a million rows", iv_fit, 1_000_000),
    "hac": Job("One 2SLS fit, HAC errors", hac, 100_000),
    "absorb_connected": Job("2SLS with worker and firm effects, all move", partial(absorb, movers=1.0), 1_000_000),
    "absorb_sparse": Job("2SLS with worker and firm effects, 2% move", partial(absorb, movers=0.02), 1_000_000),
    "wild": Job("Wild cluster bootstrap, 13 clusters", partial(wild, clusters=13), 3010, 9999),
    "wild_million": Job("Wild cluster bootstrap, a million rows", partial(wild, clusters=50), 1_000_000, 9999),
    "probit": Job("Control-function probit bootstrap", partial(outcome, family="probit"), units=4000),
    "logit": Job("Control-function logit bootstrap", partial(outcome, family="logit"), units=4000),
    "poisson": Job("Control-function Poisson bootstrap", partial(outcome, family="poisson"), units=4000),
    "panel": Job("One random-effects fit", panel, 2800),
    "multilevel": Job("Multilevel: five fits and tests", multilevel, 2800),
    "monte_carlo": Job("Latent IV Monte Carlo", monte_carlo, 1000, 2000),
}

# Bootstraps that are run at every size of sample, with at least `units` replicates.
GENERAL = {
    "five_groups": Job(
        "Latent IV, 5 groups, 3 covariates", partial(latent_iv, groups=5, gap=4.0, covariates=3), units=16
    ),
    "ties": Job("Copula with ties", partial(copula, decimals=1), units=64),
    "dummies": Job("Copula with 50 dummies", partial(copula, dummies=50), units=64),
    "bmw": Job("Copula, bmw", partial(copula, method="bmw"), units=16),
    "kernel": Job("Copula, kernel CDF", partial(copula, cdf="kernel"), units=16),
    "clusters": Job("2SLS over clusters", partial(iv_bootstrap, cluster="cluster"), units=64),
    "jive": Job("JIVE", partial(iv_bootstrap, method="jive"), units=64),
    "sps": Job("SPS", partial(iv_bootstrap, method="sps"), units=64),
    "mm": Job("MM", partial(iv_bootstrap, method="mm"), units=16),
}

GROWTH = {
    f"columns_{k}": Job(f"Park-Gupta, {k + 2} columns", partial(copula, covariates=k), units=2000)
    for k in (2, 18, 62)
}
GROWTH |= {
    f"long_{k}": Job(f"Park-Gupta, {k + 2} columns", partial(copula, covariates=k), 100_000, 64) for k in (18, 62)
}
GROWTH |= {
    "bmw_middle": Job("bmw, 4 columns", partial(copula, method="bmw"), 20_000, 256),
    "bmw_wide": Job("bmw, 20 columns", partial(copula, method="bmw", covariates=18), 100_000, 64),
}
GROWTH |= {
    f"replicates_{n}": Job(f"Latent IV, {n:,} replicates", latent_iv, units=n) for n in (1000, 10_000, 100_000)
}

JOBS = HEADLINE | GENERAL | GROWTH
