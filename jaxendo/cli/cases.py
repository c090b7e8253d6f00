"""Every family's batches on the local devices beside single fits through the public functions: `jaxendo check`."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

import jaxendo as je
from jaxendo.core.arrays import Array
from jaxendo.errors import kept_warnings
from jaxendo.study.draws import sampler
from jaxendo.study.estimators import Recipe

_IV, _COPULA, _PLAIN = "y ~ {} | P | z + q", "y ~ P + {} | continuous(P)", "y ~ P + {}"
FAMILIES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "ols": ("ols", _PLAIN, {}),
    "2sls": ("iv", _IV, {}),
    "park_gupta": ("copula", _COPULA, {"method": "park_gupta", "n_boot": 0}),
    "latent_iv": ("latent_iv", "y ~ P + {} | P", {}),
    "panel": ("panel", _PLAIN, {"group": "unit", "method": "re"}),
    "multilevel": ("multilevel", "y ~ P + {} + (1 | unit) | endo(P)", {}),
    "mle": ("mle", "", {}),
    "het_errors": ("het_errors", "y ~ P + {} | P | IIV(x0) | z", {}),
    "kinky": ("kinky", "y ~ P + {} | P", {"rho": 0.2}),
    "probit": ("glm", "bought ~ P + {}", {"family": "probit"}),
    "absorbed": ("iv", _IV, {"absorb": "unit"}),
    "mm": ("iv", _IV, {"method": "mm"}),
    "2scope": ("copula", _COPULA, {"method": "2scope", "n_boot": 0}),
    "liml": ("iv", _IV, {"method": "liml"}),
    "bmw": ("copula", _COPULA, {"method": "bmw", "n_boot": 0}),
    "jive": ("iv", _IV, {"method": "jive", "n_boot": 0}),
    "liv_absorb": ("latent_iv", "y ~ P + {} | P", {"absorb": "unit"}),
    "liv_several": ("latent_iv", "y ~ P + Q + {} | P + Q", {"groups": 3}),
}
# These take long to compile, so the short list leaves them out.
LONG_ONLY = "liv_absorb", "liv_several"
_SEARCHING = "mm", "latent_iv", "multilevel", "mle", "probit", *LONG_ONLY
_GROUPED = "panel", "multilevel", "absorbed", "liv_absorb"
# The ranges of rows and of columns. A search gets fewer columns, since it reads the rows hundreds of times.
_SMALL, _WIDE, _LONG = ((200, 600), (3, 8)), ((1000, 3000), (40, 150)), ((10_000, 20_000), (3, 12))
COMPARED = 4
# In standard deviations of the slope.
TOLERANCE = 1e-4

# Each lane's slope, and a function that gives a lane's sample.
Batched: TypeAlias = tuple[Float[np.ndarray, " lanes"], Callable[[int], pd.DataFrame]]


class Outcome(NamedTuple):
    """Of one case."""

    gap: float
    """The largest difference of a slope from its single fit's, in standard deviations."""
    batched: float
    """Seconds for each lane once compiled; NaN if it was not timed."""
    single: float


class Case(NamedTuple):
    """One family on one shape of sample."""

    family: str
    units: int
    periods: int
    columns: int
    kind: str
    """What a lane is: a resample of `rows` or of `clusters`, or a draw of a `study`."""

    @property
    def lanes(self) -> int:
        """Fewer where each costs more."""
        work = self.units * self.periods * (self.columns + 8) ** 2 * (30 if self.family in _SEARCHING else 1)
        return int(np.clip(1e10 / (8 if self.kind == "study" else 1) / work, 32, 1024))

    def run(self, seed: int = 0, timed: bool = False) -> Outcome:
        """Run the batch on every core or device, and refit a few of its lanes."""
        picked = np.linspace(self.lanes // 4, self.lanes - 1, COMPARED).astype(int)
        with kept_warnings():
            batch = self._study(seed) if self.kind == "study" else self._bootstrap(seed)
            slopes, sample = batch()
            each = _seconds(batch)[1] / self.lanes if timed else np.nan
            fits = [_seconds(self._fit, sample(i)) for i in picked]
        gap = np.abs(slopes[picked] - [fit.params["P"] for fit, _ in fits]).max() / np.nanstd(slopes)
        return Outcome(float(gap), each, min(seconds for _, seconds in fits))

    def _draw(self, key: Array) -> dict[str, Array]:
        """P has two groups, skewness, heteroskedasticity and instruments, so that every method is identified."""
        unit = jnp.arange(self.units * self.periods) // self.periods
        normals = jax.random.normal(key, (self.columns + 4, len(unit)))
        (group, z, q, v, u, effect), xs = normals[:6], normals[6:] + 0.3 * normals[5, ::-1][unit][None]
        p, rest = 8.0 * (group > 0.6) + z + q + jnp.exp(xs[0] / 4) * v, xs[0] + effect[unit] + v / 2 + u
        controls = {f"x{j}": x for j, x in enumerate(xs)} | {"Q": 8.0 * (group < -0.6) + q}
        return {"y": 1 - p + rest, "bought": 1.0 * (rest > 0), "P": p, "z": z, "q": q, "unit": unit} | controls

    @property
    def _estimator(self) -> Recipe:
        (function, formula, options), names = FAMILIES[self.family], [f"x{j}" for j in range(self.columns - 2)]
        if formula:
            return je.estimator(getattr(je, function), formula.format(" + ".join(names)), **options)

        def loglik(p: Any, row: Any) -> Array:
            return -jnp.logaddexp(e := row["y"] - p["a"] - p["P"] * row["P"] - p["b"] @ row[names], -e)

        return je.estimator(je.mle, loglik, {"a": 0.0, "P": 0.0, "b": np.zeros(len(names))})

    def _fit(self, data: pd.DataFrame) -> Any:
        found = self._estimator(data)
        return found["GMM_L2"] if self.family == "multilevel" else found

    def _study(self, seed: int) -> Callable[[], Batched]:
        def batch() -> Batched:
            options: dict[str, Any] = {"seed": seed, "devices": jax.local_devices(), "progress": False}
            study = je.monte_carlo(self._draw, {"it": self._estimator}, self.lanes, **options)
            slopes = study.estimates.query("term == 'P'")
            return slopes["estimate"][slopes["estimator"].isin(["it", "it.GMM_L2"])].to_numpy(), study.sample

        return batch

    def _bootstrap(self, seed: int) -> Callable[[], Batched]:
        data = pd.DataFrame(sampler(self._draw, {}, seed)(0))
        fit, cluster = self._fit(data), "unit" if self.kind == "clusters" else None

        def batch() -> Batched:
            done = fit.bootstrap(
                self.lanes, seed=seed, cluster=cluster, devices=jax.local_devices(), progress=False
            )
            return done.draws["P"].to_numpy(), lambda i: _resampled(data, done.replicate_counts(i))

        return batch


def cases(seed: int, long: bool) -> Iterator[Case]:
    """A small bootstrap of each family; or if `long`, a wide case and a small or a long one, of any kind."""
    for place, family in enumerate(FAMILIES):
        if family in LONG_ONLY and not long:
            continue
        random = np.random.default_rng([seed, place])
        shapes = [_WIDE, (_SMALL, _LONG)[(place + seed) % 2]] if long else [_SMALL]
        kinds = random.permutation(["rows", "clusters", "study"]).tolist() if long else ["rows"]
        for (rows, columns), kind in zip(shapes, kinds, strict=False):
            periods, wanted = int(random.integers(5, 31)), int(random.integers(*columns, endpoint=True))
            wanted = wanted // 4 if family in _SEARCHING and columns == _WIDE[1] else wanted
            units = int(random.integers(*rows, endpoint=True)) // periods
            yield Case(
                family, units, periods, wanted, "clusters" if family in _GROUPED and kind == "rows" else kind
            )


def _resampled(data: pd.DataFrame, counts: np.ndarray) -> pd.DataFrame:
    """A unit that is drawn twice is two units."""
    rows = data.loc[data.index.repeat(counts)]
    return rows.assign(unit=rows["unit"] + len(data) * rows.groupby(level=0).cumcount()).reset_index(drop=True)


def _seconds(work: Callable[..., Any], *given: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(*given), time.perf_counter() - began
