"""Newton's method ends a bisquare descent where plain reweighting does."""

import numpy as np
import pytest

from jaxendo.core.basis import orthonormalise
from jaxendo.core.robust import BISQUARE, BREAKDOWN, bisquare, regression


def reweighted(y, x, params, scale, constant):
    for _ in range(3000):
        resids = y - x @ params
        room = np.maximum(1 - (resids / (scale * constant)) ** 2, 0)
        params = params + np.linalg.lstsq(x * room[:, None], resids * room)[0]
        if constant == BREAKDOWN:
            scale *= np.sqrt(np.sum(1 - room**3) / ((len(y) - x.shape[1]) / 2))
    return params, scale


@pytest.mark.parametrize("rows", [30, 100, 1000])
@pytest.mark.parametrize("spoilt", [0.0, 0.25])
def test_both_descents_reach_the_optimum_of_reweighting_in_fewer_steps(rows, spoilt, monkeypatch):
    rng = np.random.default_rng(rows)
    w, error = rng.standard_t(4, (2, rows))
    bad, ones = rng.random(rows) < spoilt, np.ones(rows)
    x = np.column_stack([ones, w + 4 * bad, rng.random(rows) < 0.3])
    y = x.sum(axis=1) + error + 9 * bad
    basis, start = orthonormalise((x, y), ones), np.array([1.3, 0.8, 1.0])
    problem = regression(basis, ones, basis.root[:, :-1], basis.root[:, -1])
    steps, step = [], bisquare._step
    monkeypatch.setattr(bisquare, "_step", lambda *given: steps.append(1) or step(*given))
    descents = bisquare.Descents.of(problem)
    for descent, constant in ((descents.s_estimate, BREAKDOWN), (descents.m_estimate, BISQUARE)):
        fit = descent(basis.root @ np.append(-start, 1), 1.2)
        params, scale = reweighted(y, x, start, 1.2, constant)
        np.testing.assert_allclose([*problem.params(fit.resids), fit.scale], [*params, scale], atol=1e-7)
    assert len(steps) < 40
