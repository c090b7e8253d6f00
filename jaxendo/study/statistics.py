"""How well an estimator did over the draws, with Monte Carlo errors (Morris, White and Crowther 2019)."""

import numpy as np
from jaxtyping import Bool, Float


def performance(
    estimates: Float[np.ndarray, " d"],
    errors: Float[np.ndarray, " d"],
    bounds: Float[np.ndarray, "2 d"],
    truth: float,
) -> dict[str, float]:
    """One row of a summary. Failed draws are left out, and a draw without an interval does not cover."""
    fitted = np.isfinite(estimates)
    values, errors, (lower, upper) = estimates[fitted], errors[fitted], bounds[:, fitted]
    mean, mean_error = _mean(values)
    squares, squares_error = _mean((values - mean) ** 2)
    loss, loss_error = _mean((values - truth) ** 2)
    judged = np.isfinite(truth) and np.isfinite(lower).any()
    coverage, coverage_error = share((lower <= truth) & (truth <= upper)) if judged else (np.nan, np.nan)
    with np.errstate(all="ignore"):
        return {
            "mean": mean,
            "bias": mean - truth,
            "sd": mean_error * np.sqrt(len(values)),
            "rmse": np.sqrt(loss),
            "coverage": coverage,
            "mc_error": mean_error,
            "n_failed": int(np.sum(~fitted)),
            "median": np.median(values) if len(values) else np.nan,
            "mean_std_error": _mean(errors[np.isfinite(errors)])[0],
            # By the delta method, which does not assume that the estimates are normal.
            "sd_mc_error": squares_error / (2 * np.sqrt(squares)),
            "rmse_mc_error": loss_error / (2 * np.sqrt(loss)),
            "coverage_mc_error": coverage_error,
        }


def rejection(pvalues: Float[np.ndarray, " d"], alpha: float) -> dict[str, float]:
    """How often a test rejects, among the draws in which it could be computed."""
    known = ~np.isnan(pvalues)
    rate, error = share(pvalues[known] < alpha)
    return {"rate": rate, "mc_error": error, "n_failed": int(np.sum(~known))}


def share(events: Bool[np.ndarray, " d"]) -> tuple[float, float]:
    """A proportion and its binomial error."""
    if not len(events):
        return np.nan, np.nan
    rate = events.mean()
    return rate, np.sqrt(rate * (1 - rate) / len(events))


def _mean(values: Float[np.ndarray, " d"]) -> tuple[float, float]:
    count = len(values)
    return values.mean() if count else np.nan, values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
