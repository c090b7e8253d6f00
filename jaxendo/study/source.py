"""What a finished study keeps in order to draw any sample again and fit it alone."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

import jaxendo
from jaxendo.core import random
from jaxendo.engine import settings
from jaxendo.engine.traced import pickled
from jaxendo.errors import JaxendoError, kept_warnings
from jaxendo.study.draws import Columns, Sampler, is_numeric, sampler
from jaxendo.study.estimators import Recipe
from jaxendo.study.grid import Cell
from jaxendo.study.numpy_draws import NumpySampler, numpy_sampler

AnySampler: TypeAlias = Sampler | NumpySampler
Probes: TypeAlias = Mapping[str, Any]
SAMPLERS: dict[str, Callable[[Callable[..., Any], Cell, int], AnySampler]] = {
    "jax": sampler,
    "numpy": numpy_sampler,
}


def probes(draws: Sequence[Columns]) -> Probes:
    """Two weighted sums of each column in each of these draws, by which a design is known."""

    def sums(column: Any) -> list[float]:
        if not is_numeric(column):
            column = pd.factorize(column, sort=True)[0]
        values = np.nan_to_num(column * 1.0, posinf=0, neginf=0)
        weights = random.uniform(np.uint64(0), len(values))
        return [float(weights @ values), float(weights @ abs(values))]

    return {name: [sums(draw[name]) for draw in draws] for name in draws[0]}


def same_draws(saved: Probes, ours: Probes) -> bool:
    """To rounding, which differs between machines."""
    return saved.keys() == ours.keys() and all(
        np.allclose(saved[name], sums, rtol=0, atol=1e-9 * np.max(np.abs(sums))) for name, sums in ours.items()
    )


class Source:
    """The draw function and the estimators. From a pickle, neither is loaded until it is needed."""

    def __init__(
        self,
        state: Mapping[str, Any],
        draw: Callable[..., Any] | None = None,
        samplers: Sequence[AnySampler] = (),
        recipes: Mapping[str, Recipe] | None = None,
    ) -> None:
        self._state, self._draw, self._samplers, self._recipes = state, draw, dict(enumerate(samplers)), recipes

    @classmethod
    def of(
        cls,
        draw: Callable[..., Any],
        kind: str,
        seed: int,
        samplers: Sequence[AnySampler],
        recipes: Mapping[str, Recipe],
    ) -> "Source":
        """Of a study that is being run."""
        cells = [{"cell": dict(one.cell), "probes": probes([one(0)])} for one in samplers]
        state = {"random": kind, "seed": seed, "settings": samplers[0].under, "cells": cells}
        return cls(state, draw, samplers, recipes)

    @property
    def plain(self) -> dict[str, Any]:
        """As plain data, which names nothing internal."""
        if self._recipes is None or "draw" in self._state:
            return dict(self._state)
        calls = {label: (_named(one.function), dict(one.arguments)) for label, one in self._recipes.items()}
        return {**self._state, "draw": pickled(self._draw), "estimators": pickled(calls)}

    @property
    def recipes(self) -> Mapping[str, Recipe]:
        """The estimators by label."""
        if self._recipes is None:
            self._recipes = {
                label: Recipe(getattr(jaxendo, function) if isinstance(function, str) else function, arguments)
                for label, (function, arguments) in self._loaded("estimators").items()
            }
        return self._recipes

    def sampler(self, place: int) -> AnySampler:
        """That of one cell, once it has shown that it still draws what it did."""
        known = self._state["cells"][place]
        if place not in self._samplers:
            with settings.applied(self._state["settings"]), kept_warnings():
                made = SAMPLERS[self._state["random"]](self._loaded("draw"), known["cell"], self._state["seed"])
            self._samplers[place] = made
        found = self._samplers[place]
        if "probes" in known:
            same = same_draws(known["probes"], probes([found(0)]))
        else:
            same = known["fingerprint"] == found.fingerprint
        if not same:
            raise JaxendoError(
                "The draw function no longer gives this study's samples: its code or a global variable that it "
                "reads has changed. Restore them, or run the study again."
            )
        return found

    def _loaded(self, name: str) -> Any:
        if name not in self._state:
            raise JaxendoError(f"This study was stored without its {name}. Run it again.")
        try:
            return pickle.loads(self._state[name])
        except Exception as error:  # the user's functions can need anything
            raise JaxendoError(f"This stored study's {name} cannot be loaded ({error!r}). Run it again.") from None


def _named(function: Any) -> Any:
    return function.__name__ if function.__module__.startswith("jaxendo.") else function
