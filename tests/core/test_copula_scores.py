"""Ranks, the kernel and normal scores under counts, against SciPy and brute force on repeated rows."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxendo.core.arrays import each, running_sum
from jaxendo.core.copula import checks
from jaxendo.core.copula.kernel import bandwidth, kernel_cdf
from jaxendo.core.copula.ranks import ranking, ranks
from jaxendo.core.copula.scores import Margins
from jaxendo.core.normal import normal_quantile

RNG = np.random.default_rng(0)
N = 300
COUNTS = RNG.poisson(1.0, N) * 1.0
COLUMNS = {
    "smooth": RNG.gamma(2.0, size=N),
    "tied": RNG.poisson(3.0, N) * 1.0,
    "offset": 1e9 + RNG.normal(size=N),
    "long tail": np.exp(6 * RNG.normal(size=N)),
    "two far clumps": RNG.normal(size=N) + 1e7 * (RNG.random(N) < 0.1),
    "mostly zero": RNG.exponential(size=N) * (RNG.random(N) < 0.15),
    "one ulp apart": np.where(np.arange(N) < 5, -1e6, 1 + 2.0**-52 * RNG.permutation(N)),
}


def on_both(function):
    """Each column's answer from NumPy, and from one compiled batch."""
    with jax.enable_x64(True):
        batch = jax.device_get(jax.jit(jax.vmap(function, (0, None)))(np.stack(list(COLUMNS.values())), COUNTS))
    for values, compiled in zip(COLUMNS.values(), batch, strict=True):
        yield values, function(values, COUNTS)
        yield values, compiled


def repeated(values):
    return np.repeat(values, COUNTS.astype(int), axis=-1)


def silverman(x):
    return 0.9 * len(x) ** -0.2 * min(x.std(ddof=1), stats.iqr(x) / 1.34 or np.inf)


def scores(margins, values, discrete=()):
    ranked, tables = each(ranking, values[None]), margins.tabulate(np.ones(N))
    return repeated(margins.scores(values[None], ranked, discrete, COUNTS, tables, np.uint64(1))[0])


@pytest.mark.parametrize("n", [100, 5001])
def test_the_blocked_running_sum_is_the_cumulative_sum(n):
    values = np.arange(n) % 7.0
    with jax.enable_x64(True):
        np.testing.assert_array_equal(jax.jit(running_sum)(values), np.cumsum(values))


@pytest.mark.parametrize("n", [1, 2, 3000])
@pytest.mark.parametrize("outlier", [0.0, 1e9, 1e18, np.inf])
def test_neighbours_within_the_tolerance_are_tied_whatever_an_outlier_does_to_the_sort_keys(n, outlier):
    rng = np.random.default_rng(n)
    level = rng.integers(n, size=n) * 1.0
    level[1:2] += outlier
    with np.errstate(invalid="ignore"):
        _, first, last = ranking(level + rng.uniform(0, 1e-7, n), 1e-6)
    np.testing.assert_array_equal(first + 1, stats.rankdata(level, "min"))
    np.testing.assert_array_equal(last + 1, stats.rankdata(level, "max"))


def test_ranks_count_the_rows_below_and_up_to_each_value():
    def both(values, counts):
        below, upto = ranks(ranking(values), counts)
        return below + 1j * upto

    for values, found in on_both(both):
        np.testing.assert_array_equal(found.real, (values[None, :] < values[:, None]) @ COUNTS)
        np.testing.assert_array_equal(found.imag, (values[None, :] <= values[:, None]) @ COUNTS)


def test_the_kernel_from_running_sums_is_the_double_sum():
    for values, found in on_both(lambda values, counts: kernel_cdf(values, ranking(values), counts)):
        x = repeated(values - np.median(values))
        u = np.clip((x[:, None] - x[None, :]) / silverman(x), -1, 1)
        np.testing.assert_allclose(repeated(found), (0.5 + 0.75 * u - 0.25 * u**3).mean(axis=1), atol=1e-10)


def test_the_bandwidth_is_silvermans_on_the_repeated_rows():
    ordered = np.sort(COLUMNS["smooth"])
    assert bandwidth(ordered, COUNTS) == pytest.approx(silverman(repeated(ordered)))


@pytest.mark.parametrize("ties", ["max", "average"])
@pytest.mark.parametrize("cdf", ["ecdf", "rescaled", "adjusted"])
def test_each_cdf_follows_its_formula(cdf, ties):
    x = repeated(COLUMNS["tied"])
    rank, n = stats.rankdata(x, ties), len(x)
    expected = {
        "ecdf": np.where(x == x.max(), n / (n + 1), rank / n),
        "rescaled": rank / (n + 1),
        "adjusted": 1 / (2 * n) + (n - 1) * rank / n**2,
    }
    np.testing.assert_allclose(scores(Margins(cdf, ties), COLUMNS["tied"]), stats.norm.ppf(expected[cdf]))


@pytest.mark.parametrize("margins", [Margins(), Margins("adjusted", "average"), Margins("kernel")])
def test_a_dummy_needs_no_ranking(margins):
    dummy = (COLUMNS["tied"] > 3) * 1.0
    both = margins.of_dummies(np.array([COUNTS @ dummy]), COUNTS.sum())[:, 0]
    np.testing.assert_allclose(both[repeated(dummy).astype(int)], scores(margins, dummy))


def test_discrete_scores_are_the_mean_or_a_draw_of_the_normal_over_each_step():
    x = repeated(COLUMNS["tied"])
    expected, drawn = (scores(Margins(None, discrete=kind), COLUMNS["tied"], (0,)) for kind in ("expected", "draw"))
    for value in np.unique(x):
        low, high = stats.norm.ppf([(x < value).mean(), (x <= value).mean()])
        mean = integrate.quad(lambda z: z * stats.norm.pdf(z), low, high)[0] / (x == value).mean()
        np.testing.assert_allclose(expected[x == value], mean, atol=1e-7)
        assert ((low < drawn[x == value]) & (drawn[x == value] < high)).all()


@pytest.mark.parametrize("column", ["smooth", "tied"])
def test_the_statistics_of_shape_are_scipys(column):
    x = repeated(COLUMNS[column])
    z = stats.zscore(x, ddof=1)
    anderson = stats.goodness_of_fit(stats.norm, x, statistic="ad", n_mc_samples=1).statistic
    found = [shape(COLUMNS[column], ranking(COLUMNS[column]), COUNTS).stat for shape in checks.SHAPES.values()]
    np.testing.assert_allclose(found, [stats.skew(x), anderson, stats.cramervonmises(z, "norm").statistic])


def test_the_compiled_normal_quantile_is_scipys_into_both_tails():
    u = np.concatenate([RNG.random(N), 10 ** -RNG.uniform(0, 16, N), 1 - 10 ** -RNG.uniform(0, 15, N), [0.5]])
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(normal_quantile)(u), stats.norm.ppf(u), rtol=1e-14, atol=1e-15)
