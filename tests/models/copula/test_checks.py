"""The checks of a copula fit, on simulated data whose truth is known, and their influence rows against refits."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import jaxendo as je
from jaxendo.core.copula.latent import within_step
from jaxendo.core.copula.ranks import Ranks

SIMPLE = "y ~ P + W | continuous(P)"


def quiet(formula, data, n_boot=0, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", je.JaxendoWarning)
        return je.copula(formula, data, n_boot=n_boot, **options)


def exponential(score):
    return -special.log_ndtr(-score)


def world(name, n=2500, seed=0):
    rng = np.random.default_rng(seed)
    v, w, u, other = rng.normal(size=(4, n))
    joined, error = exponential(0.8 * v + 0.6 * w), 0.5 * v + 0.87 * u
    p, error = {
        "sound": (joined, error),
        "skewed noise": (joined, 0.5 * v + exponential(u)),
        "noise that grows with W": (joined, 0.5 * v + u * np.exp(0.3 * w)),
        "counts": (np.floor(2 * joined), 0.8 * v + 0.6 * u),
        "curved effect": (exponential(v), error + 0.15 * exponential(v) ** 2),
        "skewed confounder": (exponential(v) + exponential(other), 0.6 * exponential(v) + 0.8 * u),
        "linear in W": (exponential(v) + exponential(w), error),
    }[name]
    return pd.DataFrame({"y": 1 - p + exponential(w) + error, "P": p, "W": exponential(w)})


@pytest.mark.parametrize(
    "name, method, check, remedy",
    [
        ("curved effect", "park_gupta", "mean_form", "a squared term in P"),
        ("skewed confounder", "ima", "spread", "a transformation of P"),
        ("linear in W", "2scope", "first_stage", "method='bmw'"),
        ("sound", "bmw", "first_stage", "method='2scope'"),
    ],
)
def test_a_harmful_departure_gives_one_warning_that_names_its_check_and_a_remedy(name, method, check, remedy):
    fit = quiet(SIMPLE, world(name), method=method)
    (said,) = (message for message in fit.warnings if "assumption" in message)
    assert fit.checks["pvalue"].idxmin() == check and fit.tests["specification"].pvalue < 0.001
    assert check in fit.contradiction and fit.contradiction in said and remedy in said and "biased" in said


@pytest.mark.parametrize("name", ["skewed noise", "noise that grows with W", "counts"])
def test_the_p_values_of_a_harmless_world_are_uniform(name):
    formula = "y ~ P + W | discrete(P)" if name == "counts" else SIMPLE
    checks = pd.DataFrame(quiet(formula, world(name, 2500, i), method="2scope").checks.pvalue for i in range(8))
    assert stats.kstest(checks.to_numpy().ravel(), "uniform").pvalue > 0.01 and checks.min(axis=None) > 0.001


def test_the_suggested_remedies_work():
    assert not je.copula(SIMPLE, world("linear in W"), method="bmw", n_boot=0).warnings
    assert quiet("y ~ P + I(P^2) + W | continuous(P)", world("curved effect")).contradiction is None


@pytest.mark.parametrize("method, name", [("2scope", "sound"), ("bmw", "linear in W")])
def test_the_variance_from_influence_rows_is_near_the_bootstraps(method, name):
    data = world(name, 1500)
    fit = quiet(
        SIMPLE, data.assign(y=data.y + 2 * quiet(SIMPLE, data, method=method).controls.P), 300, method=method
    )
    analytic = abs(fit.params["P"]) / fit.tests["no_effect"].stat ** 0.5
    assert analytic == pytest.approx(fit.std_errors["P"], rel=0.2)


def test_copies_of_a_row_in_one_cluster_add_no_evidence():
    data = world("skewed confounder", 600).assign(id=np.arange(600))
    once, copied = (quiet(SIMPLE, d, method="2scope", cluster="id") for d in (data, pd.concat([data] * 4)))
    np.testing.assert_allclose(copied.checks["stat"], once.checks["stat"], rtol=0.15, atol=0.15)
    assert copied.tests["spread"].df_denom == 598


def test_rows_that_are_alone_in_their_level_do_not_look_like_a_small_spread():
    data = world("sound", 600).assign(g=np.maximum(np.arange(600), 150))
    data["g"] = np.where(data.g > 150, data.g % 5, data.index + 5)
    assert quiet("y ~ P + W + factor(g) | continuous(P)", data, method="2scope").contradiction is None


def test_only_the_checks_that_the_data_allow_are_computed():
    data = world("sound", 500)
    fit = quiet("y ~ P | discrete(P)", data.assign(P=np.minimum(np.floor(data.P), 2)))
    assert list(fit.checks.columns) == ["stat", "df", "pvalue", "meaning"]
    assert fit.checks["df"].fillna(0).to_dict() == {"mean_form": 0, "spread": 1, "shape": 0}
    assert quiet("y ~ P | continuous(P)", data.assign(y=2 * data.P)).checks["stat"].isna().all()
    assert "specification" not in quiet("y ~ P | continuous(P)", data, cluster=data.index % 2).tests


def test_the_verdicts_outlive_a_bootstrap_and_a_pickle():
    data = world("linear in W", 400)
    fit = quiet(SIMPLE, data.assign(P=np.log(data.P) + 3), method="park_gupta")
    assert fit.weaknesses and set(fit.weaknesses) < set(fit.warnings)
    for other in (fit.bootstrap(10), pickle.loads(pickle.dumps(fit))):
        assert (other.weaknesses, other.contradiction) == (fit.weaknesses, fit.contradiction)
        pd.testing.assert_frame_equal(other.checks, fit.checks)


def test_a_pickle_keeps_the_clusters_that_a_bootstrap_gave_the_checks():
    data = pd.concat([world("sound", 150).assign(id=np.arange(150))] * 8, ignore_index=True)
    with je.errors.kept_warnings():
        by_row = quiet(SIMPLE, data, method="2scope")
        loaded = pickle.loads(pickle.dumps(by_row.bootstrap(10, cluster="id")))
        assert by_row.contradiction and not loaded.contradiction
        assert loaded.bootstrap(10).contradiction == by_row.contradiction


def test_the_plot_rings_points_only_where_the_model_fails():
    def ringed(name):
        ax = quiet(SIMPLE, world(name), method="2scope").plot("checks")
        return sum(len(points.get_offsets()) for points in ax.collections if points.get_zorder() == 3)

    assert ringed("skewed confounder") > 0 == ringed("skewed noise") == ringed("sound")


def test_the_moments_within_a_step_are_those_of_a_truncated_normal():
    steps = Ranks(np.array([0.0, 0.3, 0.9]), np.array([0.3, 0.9, 1.0]))
    found = within_step(steps, np.full(3, 0.4), 0.7)
    for i, ends in enumerate((stats.norm.ppf(steps).T - 0.4) / 0.7):
        mean, variance, skew = stats.truncnorm.stats(*ends, 0.4, 0.7, moments="mvs")
        mass = integrate.quad(lambda z: np.exp(-(z**2)) * stats.norm.pdf(z), *ends)[0]
        expected = [mean, variance, skew * variance**1.5, mass / np.diff(stats.norm.cdf(ends))[0]]
        np.testing.assert_allclose([moment[i] for moment in found[:4]], expected, rtol=1e-6)


def test_a_study_has_the_checks_of_each_draws_own_fit():
    import jax

    def draw(key):
        v, w, u = jax.random.normal(key, (3, 200))
        return {"y": v + u, "P": jax.numpy.exp(v + w), "W": w, "D": 1.0 * (u * w > 0), "id": np.arange(200) // 2}

    formula, options = "y ~ P + W + D | continuous(P)", {"method": "2scope", "cluster": "id"}
    study = je.monte_carlo(draw, {"copula": je.estimator(je.copula, formula, **options)}, 2, progress=False)
    found, fit = study.tests.query("draw == 1").set_index("test"), quiet(formula, study.sample(1), **options)
    for name in ("specification", *fit.checks.index):
        assert found.loc[name, "pvalue"] == pytest.approx(fit.tests[name].pvalue, rel=1e-6)


def test_bmw_warns_of_a_rating_scale_whose_residuals_do_not_tie():
    data = world("sound", 300)
    fit = quiet(SIMPLE, data.assign(P=np.minimum(np.floor(2 * data.P), 6)), method="bmw")
    assert any("share one value" in said and "discrete(P)" in said for said in fit.warnings)


@pytest.mark.parametrize("first, then", [(None, "copy_of"), ("copy_of", "row")])
def test_a_bootstrap_of_other_clusters_redoes_the_checks_and_their_warning(first, then):
    data = (
        world("sound", 100).loc[np.repeat(np.arange(100), 8)].reset_index(names="copy_of").reset_index(names="row")
    )
    fit, direct = (quiet(SIMPLE, data, method="2scope", cluster=cluster) for cluster in (first, then))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", je.JaxendoWarning)
        again = fit.bootstrap(2, cluster=then)
    assert bool(fit.contradiction) != bool(direct.contradiction) and again.contradiction == direct.contradiction
    assert [one for one in again.warnings if "assum" in one] == [one for one in direct.warnings if "assum" in one]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(again)).checks, direct.checks)


def test_a_bootstrap_of_other_clusters_redoes_the_check_of_a_binary_outcome():
    data = (
        world("sound", 100)
        .loc[np.repeat(np.arange(100), 8)]
        .reset_index(names="copy_of")
        .eval("y = y > y.median()")
    )
    fit, direct = (quiet(SIMPLE, data, method="2scope", family="probit", cluster=by) for by in (None, "copy_of"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", je.JaxendoWarning)
        again = fit.bootstrap(2, cluster="copy_of")
    assert not fit.checks.equals(direct.checks) and again.contradiction == direct.contradiction
    pd.testing.assert_frame_equal(again.checks, direct.checks)


@pytest.mark.parametrize("cluster", [None, "g"])
def test_the_checks_of_a_long_sample_are_those_that_hold_all_rows_at_once(monkeypatch, cluster):
    data = world("sound", 600).assign(level=np.arange(600) % 20, g=np.arange(600) // 5)
    whole = quiet("y ~ P + W + factor(level) | P", data.assign(P=data.P * (1 + data.level / 9)), cluster=cluster)
    monkeypatch.setattr("jaxendo.core.copula.specification._HELD", 1)
    monkeypatch.setattr("jaxendo.core.copula.influence._LONG", 1)
    parts = quiet("y ~ P + W + factor(level) | P", data.assign(P=data.P * (1 + data.level / 9)), cluster=cluster)
    pd.testing.assert_frame_equal(parts.checks, whole.checks)


def test_the_checks_of_bmw_can_be_traced_as_a_study_traces_them():
    import jax

    copula, sample = quiet(SIMPLE, world("linear in W", 100), method="bmw").problem.whole()

    def statistic(arrays):
        counts = jax.numpy.ones(100)
        data = copula.prepare(counts, **arrays)
        return copula.tests(data, counts, copula.infer(data, counts, np.uint64(0)))["specification"]().stat

    with jax.enable_x64(True):
        assert jax.eval_shape(statistic, dict(sample)).shape == ()
