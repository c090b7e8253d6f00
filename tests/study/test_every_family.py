"""A draw of a study is that sample fitted alone, whatever the estimator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxendo as je

ROWS, DRAWS = 150, 3

ESTIMATORS = {
    "liml": je.estimator(je.iv, "y ~ x | P | z + w", method="liml", cluster="id"),
    "latent_iv": je.estimator(je.latent_iv, "y ~ x + P | P"),
    "choice_of_groups": je.estimator(je.latent_iv, "y ~ P", groups=range(2, 4)),
    "het_errors": je.estimator(je.het_errors, "y ~ x + P | P | IIV(x)"),
    "panel": je.estimator(je.panel, "y ~ x + P", group="id", method="re"),
}


def draw(key):
    x, z, w, v, u, effect = jax.random.normal(key, (6, ROWS))
    group = jnp.arange(ROWS) // 5
    p = 6.0 * (z > 0.3) + 6.0 * (z > 0.3) * (w > 0) * (effect[-1] > 0) + v
    return {"y": 1 + x - p + v / 2 + u + effect[group], "x": x, "P": p, "z": z, "w": w, "id": group}


def assert_same(ours, alone):
    np.testing.assert_allclose(ours, alone, rtol=1e-6, atol=1e-9)


def fitted_alone(estimator, study, i):
    with je.errors.kept_warnings():
        return estimator(study.sample(i))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_estimates_errors_and_tests_are_those_of_a_single_fit(name):
    study = je.monte_carlo(draw, {name: ESTIMATORS[name]}, DRAWS, progress=False)
    fits = [fitted_alone(ESTIMATORS[name], study, i) for i in range(DRAWS)]
    for i, fit in enumerate(fits):
        estimates, aux = (frame[frame["draw"] == i].set_index("term") for frame in (study.estimates, study.aux))
        assert_same(estimates["estimate"], fit.params)
        assert_same(estimates["std_error"], fit.std_errors)
        assert_same(aux.loc[fit.aux.index, list(fit.aux)], fit.aux)
        assert aux.drop(fit.aux.index)["estimate"].isna().all()
        tests = study.tests[study.tests["draw"] == i].set_index("test")
        assert len(fit.tests)
        for test, alone in fit.tests.items():
            assert_same(tests.loc[test, ["stat", "pvalue"]].to_numpy(float), [alone.stat, alone.pvalue])
    if name == "choice_of_groups":
        assert {fit.groups for fit in fits} == {2, 3}


def test_each_multilevel_model_is_an_estimator_of_its_own():
    estimator = je.estimator(je.multilevel, "y ~ x + P + (1 | id) | endo(P)")
    study = je.monte_carlo(draw, {"KF": estimator}, DRAWS, progress=False)
    fits, last = fitted_alone(estimator, study, DRAWS - 1), study.estimates.query(f"draw == {DRAWS - 1}")
    assert set(last["estimator"]) == {f"KF.{model}" for model in fits}
    for model, fit in fits.items():
        ours = last[last["estimator"] == f"KF.{model}"].set_index("term").loc[fit.params.index]
        assert_same(ours["estimate"], fit.params)
        assert_same(ours["std_error"], fit.std_errors)
    tests = study.tests.query(f"draw == {DRAWS - 1}").set_index("test")["stat"]
    assert_same(tests[list(fits.tests)], [test.stat for test in fits.tests.values()])
