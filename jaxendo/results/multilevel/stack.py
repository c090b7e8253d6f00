"""Several models' coefficients as one result, which is how they are fitted and bootstrapped."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from jaxtyping import Bool

from jaxendo.core.multilevel.kim_frees import Details
from jaxendo.design.multilevel import MultilevelProblem
from jaxendo.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Stack(Result):
    """Users never see one: its terms repeat from model to model."""

    _problem: MultilevelProblem

    @property
    def details(self) -> Details:
        return self._fit.inference.details

    def keeping(self, wanted: Bool[np.ndarray, " stacked"]) -> Self:
        """The stack of the marked coefficients alone."""
        inference, replicates = self._fit.inference, self._replicates
        keep = np.append(wanted, np.ones(len(self._problem.aux), dtype=bool))
        estimate = inference.estimate._replace(params=inference.estimate.params[wanted])
        inference = inference._replace(estimate=estimate, cov=inference.cov[np.ix_(keep, keep)])
        return replace(
            self,
            _problem=self._problem.keeping(wanted),
            _fit=self._fit._replace(inference=inference),
            _replicates=replicates and replace(replicates, values=replicates.values[:, keep]),
        )
