"""Kinky least squares against its definition, its own jackknife, and refits at each rho."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxendo as je

FORMULA = "y ~ P + Q + X | P"


def simulated(n=300):
    random = np.random.default_rng(3)
    x, q, e = random.normal(size=(3, n))
    firm = np.arange(n) // 10
    p = 50 + 0.5 * x + 0.3 * q + random.exponential(size=n) + 0.3 * e + 0.5 * random.normal(size=30)[firm]
    return pd.DataFrame({"y": 0.3 * p + q - x + e, "P": p, "Q": q, "X": x, "firm": firm})


DATA = simulated()


def dense(data, rho, weights):
    """Kiviet's formula on weighted moments, for the slopes of P, Q and X."""
    moments = np.cov(data[["P", "Q", "X", "y"]].T, aweights=weights, ddof=0)
    s, a = moments[:3, :3], np.array([rho * moments[0, 0] ** 0.5, 0, 0])
    ols, pull = np.linalg.solve(s, moments[:3, 3]), np.linalg.solve(s, a)
    return ols - pull * np.sqrt((moments[3, 3] - ols @ moments[:3, 3]) / (1 - a @ pull))


def test_the_residuals_have_the_supposed_correlations():
    fit = je.kinky("y ~ P + Q + X | Q + P", DATA, rho={"P": 0.3, "Q": -0.2})
    np.testing.assert_allclose(DATA[["P", "Q", "X"]].corrwith(fit.resids), [0.3, -0.2, 0], atol=1e-10)
    assert fit.sigma == pytest.approx(fit.resids.std(ddof=0))


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"cluster": "firm", "absorb": "firm"}])
def test_with_no_correlation_it_is_least_squares_with_robust_errors(options):
    expected = je.ols("y ~ P + Q + X", DATA, cov="HC1", **options).tidy()
    pd.testing.assert_frame_equal(je.kinky(FORMULA, DATA, **options).tidy(), expected, rtol=1e-8)


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_the_covariance_is_that_of_the_infinitesimal_jackknife(cluster):
    units = np.arange(len(DATA)) if cluster is None else DATA[cluster].to_numpy()
    steps = [1e-5 * (units == unit) for unit in np.unique(units)]
    influence = np.array([dense(DATA, 0.5, 1 + step) - dense(DATA, 0.5, 1 - step) for step in steps]) / 2e-5
    fit = je.kinky(FORMULA, DATA, rho=0.5, cov="HC0", cluster=cluster)
    np.testing.assert_allclose(
        fit.cov.iloc[1:, 1:], influence.T @ influence * (30 / 29 if cluster else 1), rtol=1e-5
    )


def test_absorbing_a_factor_equals_writing_its_dummies():
    absorbed = je.kinky(FORMULA, DATA, rho=0.2, absorb="firm")
    written = je.kinky("y ~ P + Q + X + factor(firm) | P", DATA, rho=0.2)
    pd.testing.assert_frame_equal(absorbed.tidy(), written.tidy().loc[["P", "Q", "X"]], rtol=1e-7)
    np.testing.assert_allclose(absorbed.predict(DATA.head()), written.predict(DATA.head()))
    assert absorbed.breakdown == pytest.approx(written.breakdown)


def test_a_replicate_is_the_fit_to_its_rows():
    fit = je.kinky(FORMULA, DATA, rho=0.4, cluster="firm").bootstrap(20)
    np.testing.assert_allclose(fit.draws.iloc[7, 1:], dense(DATA, 0.4, fit.replicate_counts(7)))


@pytest.mark.parametrize("finish", [lambda fit: fit, lambda fit: fit.bootstrap(50)], ids=["sandwich", "bootstrap"])
def test_a_range_takes_the_union_of_intervals_and_the_largest_p_value(finish):
    fit, low, high = (finish(je.kinky(FORMULA, DATA, rho=rho)) for rho in [(0.1, 0.3), 0.1, 0.3])
    np.testing.assert_allclose(fit.conf_int().loc["P"], [high.tidy().lower["P"], low.tidy().upper["P"]])
    assert fit.pvalues["P"] == pytest.approx(high.pvalues["P"])
    assert fit.wald_test("P = 0").pvalue == pytest.approx(high.pvalues["P"])


def test_a_slope_that_changes_sign_within_the_range_has_a_p_value_of_one():
    fit = je.kinky(FORMULA, DATA, rho=(0.0, 0.7))
    assert fit.pvalues["P"] == 1
    assert fit.wald_test("P = 0").pvalue == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("sign", "end"), [(1, "lower"), (-1, "upper")])
def test_the_interval_touches_zero_at_the_breakdown(sign, end):
    data = DATA.assign(y=sign * DATA.y)
    rho = je.kinky(FORMULA, data, rho=0.1).breakdown
    assert np.sign(rho) == sign
    assert je.kinky(FORMULA, data, rho=rho).conf_int().loc["P", end] == pytest.approx(0, abs=1e-9)


def test_the_breakdown_is_zero_where_least_squares_finds_no_effect():
    assert je.kinky(FORMULA, DATA.assign(y=DATA.y - 0.52 * DATA.P), rho=0.2).breakdown == 0


def test_each_of_several_regressors_breaks_down_with_the_others_as_supposed():
    formula = "y ~ P + Q + X | P + Q"
    rho = je.kinky(formula, DATA, rho={"P": (0.0, 0.2), "Q": 0.1}).breakdown["Q"]
    assert je.kinky(formula, DATA, rho={"P": 0.1, "Q": rho}).conf_int().lower["Q"] == pytest.approx(0, abs=1e-9)


def test_rho_is_bounded_by_what_the_other_regressors_leave():
    most = np.sqrt(1 - je.ols("P ~ Q + X", DATA).rsquared)
    assert je.kinky(FORMULA, DATA).rho.loc["P", "most_possible"] == pytest.approx(most)
    with pytest.raises(je.JaxendoError, match=f"impossible.*{np.floor(1000 * most) / 1000}"):
        je.kinky(FORMULA, DATA, rho=(0, most + 1e-6))
    with pytest.warns(je.JaxendoWarning, match="close to the largest"):
        je.kinky(FORMULA, DATA, rho=most - 0.01)


@pytest.mark.parametrize(
    ("formula", "rho", "words"),
    [
        *((FORMULA, rho, "rho must be") for rho in [1, "0.2", None, np.nan, (0.3, 0.1), (0, 0.1, 0.2), True]),
        (FORMULA, {"Q": 0.1}, "must name each"),
        ("y ~ 0 + P | P", 0.1, "intercept"),
        ("y ~ P + X", 0.1, "no endogenous"),
        ("y ~ P + X | Q", 0.1, "not among the regressors"),
        ("y ~ factor(firm) | factor(firm)", 0.1, "one column"),
    ],
)
def test_bad_input_is_refused(formula, rho, words):
    with pytest.raises(je.JaxendoError, match=words):
        je.kinky(formula, DATA, rho=rho)


def test_the_plot_draws_the_slope_at_each_rho_and_survives_a_pickle():
    fit = pickle.loads(pickle.dumps(je.kinky(FORMULA, DATA, rho=(0, 0.2))))
    rho, slope = fit.plot("sensitivity").lines[0].get_xydata()[60]
    assert slope == pytest.approx(dense(DATA, rho, None)[0])
    assert f"{fit.breakdown:.3g}" in str(fit)


def test_a_study_fits_each_draw_as_a_single_fit_does_and_refuses_a_range():
    import jax

    def draw(key):
        return dict(zip("yPQX", jax.random.normal(key, (4, 40)), strict=True))

    estimator = je.estimator(je.kinky, FORMULA, rho=0.2)
    study = je.monte_carlo(draw, estimator, 2)
    found = study.estimates.query("draw == 1")[["estimate", "std_error"]]
    np.testing.assert_allclose(found, estimator(study.sample(1)).tidy()[["estimate", "std_error"]])
    with pytest.raises(je.JaxendoError, match="not a range"):
        je.monte_carlo(draw, je.estimator(je.kinky, FORMULA, rho=(0, 0.2)), 2)
