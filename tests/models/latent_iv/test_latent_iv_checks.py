"""Latent IV's checks and measures of strength, against the textbook likelihood and worlds whose truth is known."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxendo as je
from jaxendo.core.covariance import Covariance
from jaxendo.core.latent_iv import checks, conditional
from jaxendo.errors import kept_warnings

FORMULA = "y ~ P + X | P"


def fitted(data, formula=FORMULA, **options):
    with kept_warnings():
        return je.latent_iv(formula, data, **options)


def world(regressor=None, noise=None, curve=0.0, n=1500, seed=1):
    rng = np.random.default_rng(seed)
    v, u, x = rng.normal(size=(3, n))
    p = 3 * (rng.random(n) < 0.4) + 0.5 * x + v if regressor is None else regressor(v)
    error = 0.5 * v + (u if noise is None else noise(rng, n))
    return pd.DataFrame({"P": p, "X": x, "y": x - p + curve * p**2 + error, "g": np.arange(n) // 10})


@pytest.fixture(scope="module")
def sound():
    return fitted(world())


def test_a_sound_model_has_its_checks_and_no_warning(sound):
    assert list(sound.checks.index) == ["mixture", "mean_form", "spread"]
    assert list(sound.checks.columns) == ["stat", "df", "pvalue", "meaning"]
    assert (sound.warnings, sound.weaknesses, sound.contradiction) == ((), (), None)
    assert "specification" in str(sound)


@pytest.mark.parametrize(
    "noise", [lambda rng, n: rng.exponential(size=n), lambda rng, n: rng.standard_t(4, n)], ids=["skewed", "heavy"]
)
def test_the_shape_of_the_outcomes_noise_raises_no_alarm(noise):
    assert fitted(world(noise=noise)).warnings == ()


@pytest.mark.parametrize(
    ("data", "check", "advice"),
    [
        (world(lambda v: np.exp(0.5 * v)), "mixture", "more groups"),
        (world(lambda v: np.clip(np.round(5.5 + 1.5 * v), 1, 7)), "mixture", "a transformation of P"),
        (world(curve=0.1), "mean_form", "a squared term in P"),
    ],
    ids=["log-normal", "rating", "curved"],
)
def test_a_wrong_shape_gets_one_warning_that_names_its_check(data, check, advice):
    fit = fitted(data)
    (said,) = (message for message in fit.warnings if "assumption" in message)
    assert fit.checks["pvalue"].idxmin() == check
    assert check in said
    assert advice in said


def test_following_the_advice_ends_the_warning():
    assert fitted(world(curve=0.1), "y ~ P + I(P**2) + X | P").contradiction is None
    three = world(lambda v: 4 * (np.arange(len(v)) % 3) + v)
    assert fitted(three).contradiction is not None
    assert fitted(three, groups=[2, 3]).contradiction is None


def test_the_residuals_slopes_equal_finite_differences(sound):
    estimator, theta, counts = sound.problem.estimator, sound._fit.inference.start, np.ones(sound.nobs)
    lane = estimator.lane(sound._fit.data, counts)
    columns, weights = lane.rows.columns, np.random.default_rng(0).random((2, sound.nobs))

    def moments(flat):
        return weights @ conditional.conditional(columns, conditional.turned(lane, flat)[0]).resids

    at, change = conditional.turned(lane, theta)
    exact = conditional.resid_slopes(weights, columns, conditional.conditional(columns, at), at, change)
    steps = 1e-6 * np.eye(len(theta))
    np.testing.assert_allclose(
        exact.T, [(moments(theta + h) - moments(theta - h)) / 2e-6 for h in steps], atol=1e-5
    )


def test_the_residuals_and_the_separation_follow_from_the_papers_parameters(sound):
    data, at = world(), sound.aux["estimate"]
    means, shares = (at.filter(like=name).to_numpy() for name in ("mean[", "share["))
    v = (data.P - at["first_stage[X]"] * data.X).to_numpy()[:, None] - means
    densities = shares * stats.norm.pdf(v, scale=at["var_v"] ** 0.5)
    groups, slope = densities / densities.sum(axis=1, keepdims=True), at["cov_ev"] / at["var_v"]
    mean = (groups * v).sum(axis=1)
    variance = at["var_e"] - slope * at["cov_ev"] + slope**2 * ((groups * v**2).sum(axis=1) - mean**2)
    np.testing.assert_allclose(
        sound._mixture.resids_given_p, (sound.resids - slope * mean) / variance**0.5, atol=1e-9
    )
    one = je.ols("P ~ X", data).resids
    ratio = 2 * (np.log(densities.sum(axis=1)).sum() - stats.norm.logpdf(one, scale=one.std(ddof=0)).sum())
    assert sound.tests["separation"].stat == pytest.approx(ratio, rel=1e-9)


def test_units_and_row_order_change_no_check(sound):
    other = fitted(world().sample(frac=1, random_state=0).eval("P = 1e4 - P / 1000").eval("y = y * 1e6"))
    np.testing.assert_allclose(other.tests.to_frame()["stat"], sound.tests.to_frame()["stat"], rtol=1e-5)


def test_copies_of_a_row_in_one_cluster_are_no_more_evidence():
    data = world(n=300).assign(g=np.arange(300))
    once, thrice = (fitted(data.loc[data.index.repeat(times)], cluster="g") for times in (1, 3))
    np.testing.assert_allclose(thrice.checks["pvalue"], once.checks["pvalue"], rtol=1e-6)


@pytest.mark.parametrize("absorb", [None, "half"])
def test_a_bootstrap_of_other_clusters_redoes_the_checks_and_their_warning(absorb):
    data = world(n=150).assign(g=np.arange(150), half=np.arange(150) % 2).loc[np.repeat(np.arange(150), 8)]
    by_rows, direct = (fitted(data, cluster=cluster, absorb=absorb) for cluster in (None, "g"))
    with kept_warnings():
        again = by_rows.bootstrap(2, cluster="g")
        back = again.bootstrap(2)
    assert by_rows.contradiction and not direct.contradiction
    for found, expected in ((again, direct), (back, by_rows)):
        assert (found.contradiction, found.warnings) == (expected.contradiction, expected.warnings)
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).checks, expected.checks)


def test_a_wrong_mixture_is_seen_with_fewer_clusters_than_moments():
    fit = fitted(world(lambda v: np.exp(0.5 * v)).assign(g=lambda d: d.index % 5), cluster="g")
    assert "mixture" in fit.contradiction


@pytest.mark.parametrize(("means", "shares"), [([0, 3.0], [0.85, 0.15]), ([0, 2, 9.0], [0.9, 0.08, 0.02])])
def test_a_hundred_million_rows_of_the_exact_mixture_leave_no_trace(means, shares):
    at = conditional.Turned(np.ones(1), np.ones(1), np.array(means), np.array(means), np.log(shares))
    grid = np.linspace(-9, 18, 5001)
    density = stats.norm.pdf(grid[:, None] - np.array(means)) @ shares
    found = checks.mixture_test(
        conditional.mixture_at(grid, at), at, 1e8 * density / density.sum(), None, Covariance()
    )
    assert found.stat < 1e-3


def test_close_groups_are_called_weak():
    (said,) = fitted(world(lambda v: 1.0 * (np.arange(len(v)) % 2) + v)).weaknesses
    assert "weak" in said
    assert "identified" in said


def test_the_bootstrap_searches_afresh_only_when_the_groups_are_very_close(sound, monkeypatch):
    weak = fitted(world(lambda v: 1.0 * (np.arange(len(v)) % 2) + v))
    monkeypatch.setattr(type(sound), "_resampled", lambda _, estimator, *args, **options: estimator)
    assert (weak.bootstrap().afresh, weak.bootstrap().starts) == (True, 6)
    assert not weak.bootstrap(starts=0).afresh
    assert not sound.bootstrap().afresh


def test_an_instrument_of_a_few_outliers_is_called_a_handful():
    fit = fitted(world(lambda v: 8.0 * (np.arange(len(v)) < 20) + v))
    assert fit.tests["instrument_rows"].stat == pytest.approx(20, abs=1)
    assert ["handful" in said for said in fit.warnings] == [True]


def test_cards_schooling_is_contradicted_and_not_weak():
    formula = "lwage ~ educ + exper + black + smsa + south | educ"
    fit = fitted(je.datasets.load("card"), formula, first_stage="age + black + smsa + south", groups=3)
    assert fit.checks.loc["mixture", "pvalue"] < 1e-6
    assert fit.tests["separation"].stat > 100
    assert fit.weaknesses == ()


def test_a_study_gives_each_draw_the_checks_of_its_own_fit():
    def draw(key):
        z, v, u = jax.random.normal(key, (3, 200))
        return {"P": 2 * jax.numpy.sign(z) + v, "y": 0.5 * v + u}

    study = je.monte_carlo(draw, {"LIV": je.estimator(je.latent_iv, "y ~ P")}, 6)
    found = study.tests.query("draw == 5").set_index("test")["stat"]
    alone = fitted(study.sample(5), "y ~ P").tests.to_frame()["stat"]
    np.testing.assert_allclose(found[alone.index], alone, rtol=1e-5)
