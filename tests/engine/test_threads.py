"""Replicates of a long sample on NumPy's threads, and the limit on BLAS meanwhile."""

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxendo as je
from jaxendo.engine import blas, compiled_replicates, machine


def blas_threads():
    return min(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")


def test_blas_gets_its_threads_back_when_the_last_of_two_overlapping_jobs_ends():
    with threadpool_limits(2):
        before, first, second = blas_threads(), blas.one_thread(), blas.one_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == 1
        assert blas_threads() == before


@pytest.mark.parametrize("cluster", [None, "unit"])
def test_bmw_on_a_long_sample_compiles_nothing_and_gives_the_compiled_replicates(cluster, monkeypatch):
    x, v, u = np.random.default_rng(0).normal(size=(3, 40_000))
    # Rounding makes ties among the residuals, and units of unequal size change a replicate's total.
    p, x = np.exp(v).round(1) + x.round(), x.round()
    data = pd.DataFrame({"y": p + x + v + u, "p": p, "x": x, "unit": np.sqrt(np.arange(len(x))).astype(int)})
    with je.errors.kept_warnings():
        fit = je.copula("y ~ x + p | continuous(p)", data, method="bmw", cluster=cluster, n_boot=0)
        compiled = fit.bootstrap(11, devices=1).draws
        monkeypatch.delattr(compiled_replicates, "compiled_replicates")
        monkeypatch.setattr(machine, "cores", lambda: 3)
        np.testing.assert_allclose(fit.bootstrap(11).draws, compiled, rtol=1e-9)


def test_a_study_of_long_samples_on_numpy_equals_single_fits():
    def draw(rng):
        x, v, u = rng.normal(size=(3, 40_000))
        return {"x": x, "p": np.exp(v) + x, "y": np.exp(v) + v + u}

    recipe = je.estimator(je.copula, "y ~ x + p | continuous(p)", method="bmw", n_boot=0)
    with je.errors.kept_warnings():
        study = je.monte_carlo(draw, {"bmw": recipe}, 4, random="numpy")
        alone = [recipe(study.sample(i)).params["p"] for i in range(4)]
    np.testing.assert_allclose(study.estimates.query("term == 'p'")["estimate"], alone, rtol=1e-9)


def test_two_absorbed_factors_on_threads_give_the_refits_of_their_rows(monkeypatch):
    rng, worker = np.random.default_rng(0), np.arange(36_000) // 6
    firm, (x, u) = rng.integers(600, size=len(worker)), rng.normal(size=(2, len(worker)))
    data = pd.DataFrame({"y": x + u + firm % 7, "x": x + worker % 3, "worker": worker, "firm": firm})
    options = {"absorb": ["worker", "firm"], "cluster": "worker"}
    monkeypatch.delattr(compiled_replicates, "compiled_replicates")
    monkeypatch.setattr(machine, "cores", lambda: 3)
    with je.errors.kept_warnings():
        done = je.ols("y ~ x", data, **options).bootstrap(6)
        refits = [je.ols("y ~ x", data.loc[data.index.repeat(done.replicate_counts(i))], **options) for i in (0, 5)]
    np.testing.assert_allclose(done.draws["x"][[0, 5]], [fit.params["x"] for fit in refits], rtol=1e-8)


@pytest.mark.parametrize(
    "function, formula, method", [(je.copula, "y ~ p + {} | p", "bmw"), (je.iv, "y ~ {} | p | z", "jive")]
)
def test_lanes_that_share_a_long_and_wide_samples_products_equal_refits(function, formula, method):
    rng = np.random.default_rng(0)
    data, (z, v, u) = pd.DataFrame(rng.normal(size=(33_000, 18))).add_prefix("x"), rng.normal(size=(3, 33_000))
    formula, p = formula.format(" + ".join(data)), data.x0 + z + np.exp(v)
    data = data.assign(z=z, p=p, y=p + v + u)
    with je.errors.kept_warnings():
        done = function(formula, data, method=method, n_boot=0).bootstrap(70)
        for i in (15, 63, 69):
            refit = function(
                formula, data.loc[data.index.repeat(done.replicate_counts(i))], method=method, n_boot=0
            )
            np.testing.assert_allclose(done.draws.iloc[i], refit.params, atol=1e-10)
