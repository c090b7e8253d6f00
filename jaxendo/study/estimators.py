"""A model function with all its arguments but the data, ready to be fitted to any draw."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxendo.design.problem import Problem
from jaxendo.errors import JaxendoError
from jaxendo.models.fitting import bound


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """What `estimator` returns. Call it on a frame to fit that sample alone."""

    _function: Any
    _arguments: Mapping[str, Any]
    """Those that were given, by name."""

    def __call__(self, data: Any) -> Any:
        return self._function(data=data, **self._arguments)

    def __repr__(self) -> str:
        given = "".join(f", {name}={value!r}" for name, value in self._arguments.items())
        return f"estimator({self._function.__name__}{given})"

    def _specify(self, frame: pd.DataFrame) -> Problem:
        with np.errstate(all="ignore"):
            problem = self._function.specify(**bound(self._function, data=frame, **self._arguments))
        unasked = problem.n_boot and self._arguments.get("n_boot") is None
        return replace(problem, n_boot=0) if unasked else problem


def estimator(function: Callable[..., Any], /, *args: Any, **options: Any) -> Recipe:
    """Name a model for `monte_carlo`, as in `estimator(je.iv, "y ~ w | x | z", method="liml")`.

    Args:
        function: A model function, such as `je.ols`, `je.latent_iv` or `je.mle`.
        *args: What it takes before the data: a formula, or a log-likelihood and its start.
        **options: Its options. `n_boot` is 0 unless given, so a bootstrap is nested only on request.
    """
    if not hasattr(function, "specify"):
        raise JaxendoError(
            f"estimator takes a model function itself, as in je.estimator(je.ols, 'y ~ x'); got "
            f"{getattr(function, '__name__', type(function).__name__)}. For a model of your own, use je.mle."
        )
    names = list(inspect.signature(function).parameters)
    before = names[: names.index("data")]
    if "data" in options or len(args) > len(before):
        raise JaxendoError(
            f"estimator(je.{function.__name__}, {', '.join(before)}, ...) takes no data, which a study draws, "
            "and takes its options by name."
        )
    arguments = bound(function, *args, data=None, **options)
    return Recipe(function, {name: arguments[name] for name in (*before[: len(args)], *options)})


def labelled(estimators: Any) -> dict[str, Recipe]:
    """A study's estimators by label; a lone one takes its function's name."""
    if isinstance(estimators, Recipe):
        return {estimators._function.__name__: estimators}
    usage = "{'OLS': je.estimator(je.ols, 'y ~ x')}"
    if not isinstance(estimators, Mapping) or not estimators:
        raise JaxendoError(f"estimators must map labels to estimators, as in {usage}; got {estimators!r}.")
    for label, recipe in estimators.items():
        if not isinstance(label, str) or not isinstance(recipe, Recipe):
            raise JaxendoError(
                f"estimators must map text to estimators, as in {usage}; {label!r} maps to {type(recipe).__name__}."
            )
    return dict(estimators)
