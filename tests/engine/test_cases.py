"""Batches that run on every core at once equal single fits. `jaxendo check --long` tries every family and size."""

import re

import numpy as np
import pytest

import jaxendo as je
from jaxendo.cli import main
from jaxendo.cli.cases import Case, Outcome


@pytest.mark.parametrize(
    "case", [Case("2scope", 46, 30, 8, "clusters"), Case("liml", 1300, 13, 3, "rows")], ids=str
)
def test_lanes_late_in_their_chunks_equal_refits(case):
    assert case.run().gap < 1e-8


def test_a_wide_cluster_bootstrap_of_real_data_equals_refits():
    data = je.datasets.load("cigar")
    formula = "log(sales) ~ log(ndi / cpi) + factor(state) + factor(year) | log(price / cpi) | pimin"
    with je.errors.kept_warnings():
        done = je.iv(formula, data, cluster="state").bootstrap(1024)
        refits = [
            je.iv(formula, data.loc[data.index.repeat(done.replicate_counts(i))]) for i in range(255, 1024, 256)
        ]
    slope = "log(price / cpi)"
    np.testing.assert_allclose(done.draws[slope][255::256], [fit.params[slope] for fit in refits], rtol=1e-8)


def test_a_copula_with_two_absorbed_factors_loses_no_compiled_replicate():
    formula = "log(sales) ~ log(price / cpi) + log(ndi / cpi) | log(price / cpi)"
    with je.errors.kept_warnings():
        fit = je.copula(
            formula, je.datasets.load("cigar"), method="2scope", absorb=["state", "year"], cluster="state", n_boot=0
        )
        assert fit.bootstrap(64, devices=1).n_failed == 0


def test_two_absorbed_factors_and_a_large_mean_lose_no_compiled_replicate():
    data = je.datasets.load("cigar").sample(frac=0.8, random_state=0)
    with je.errors.kept_warnings():
        fit = je.ols("log(sales) ~ I(1e6 + log(ndi))", data, absorb=["state", "year"], cluster="state")
        assert fit.bootstrap(64, devices=1).n_failed == 0


def test_the_command_names_the_releases_and_fails_on_a_difference(capsys, monkeypatch):
    assert main(["check", "ols"]) == 0
    assert re.search(
        r"jaxlib \d.*\nols .* ms .* ms .* ok\n\nAll agree: 1 case,", capsys.readouterr().out, re.DOTALL
    )
    monkeypatch.setattr(Case, "run", lambda *_, **__: Outcome(0.5, 1, 1))
    assert main(["check", "--long", "ols"]) == 1
    assert capsys.readouterr().out.count("WRONG") == 2
