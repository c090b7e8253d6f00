import numpy as np
import pytest

from jaxendo.core import dummies

rng = np.random.default_rng(0)
A, B, C = (rng.permutation(np.arange(90) % levels) for levels in (12, 5, 3))
HALF = np.arange(90) // 45


@pytest.mark.parametrize(
    "factors",
    [[A], [B, A], [A, B, C], [A, A // 3], [A + 12 * HALF, B + 5 * HALF]],
    ids=["one", "two", "three", "nested", "disconnected"],
)
def test_leverage_and_rank_are_those_of_the_dense_dummies(factors, monkeypatch):
    monkeypatch.setattr(dummies, "_BLOCK", 100)
    weights = np.random.default_rng(1).uniform(0.2, 3, 90)
    dense = np.hstack([np.eye(codes.max() + 1)[codes] for codes in factors]) * np.sqrt(weights)[:, None]
    factors = [np.unique(codes, return_inverse=True)[1] for codes in factors]
    leverage, rank = dummies.dummy_leverage(factors, weights)
    assert rank == np.linalg.matrix_rank(dense)
    assert leverage == pytest.approx(np.diagonal(dense @ np.linalg.pinv(dense, 1e-10)))
