"""The option `family`: the copula's controls in a probit, logit or Poisson model."""

from dataclasses import dataclass, replace
from typing import Self, cast

from jaxendo.core.copula.checks import SHAPES
from jaxendo.core.copula.outcomes import CopulaControls
from jaxendo.core.specification import LEVEL
from jaxendo.engine.single import fit_once
from jaxendo.models.copula.judging import judge_regressors
from jaxendo.models.copula.result import CopulaProblem, CopulaResult
from jaxendo.models.copula.wording import METHODS, check_words, model_name
from jaxendo.models.glm.judging import fit_generalised
from jaxendo.models.glm.result import GLMResult
from jaxendo.models.glm.specifying import GLMProblem, generalised
from jaxendo.results.checks import Check, CheckedResult, Units

# The tests that read the regressors alone.
_CARRIED = (*SHAPES, "exogenous_correlation", "exogenous_support", "first_stage")


def with_family(linear: CopulaProblem, family: str) -> GLMProblem:
    """The second step on this problem's controls."""
    title = f" with a Gaussian copula correction ({METHODS[linear.estimator.method]})"
    return generalised(linear, family, None, CopulaControls(linear.estimator), _CARRIED, title)


@dataclass(frozen=True, eq=False, repr=False)
class CopulaGLMResult(GLMResult, CheckedResult):
    """A binary or count outcome with the copula's controls. Its one check is `first_stage`."""

    def checked_over(self, units: Units) -> Self:
        data = self._fit.data._replace(cluster=units, linear={**self._fit.data.linear, "cluster": units})
        return replace(self, _fit=self._fit._replace(data=data))

    @property
    def _model_name(self) -> str:
        return model_name(cast(CopulaProblem, self.problem.linear).estimator)

    @property
    def _check_words(self) -> dict[str, Check]:
        words = check_words(cast(CopulaProblem, self.problem.linear).estimator)
        return {name: check for name, check in words.items() if name in _CARRIED}

    def _failed_checks(self) -> dict[str, Check]:
        pvalues = self.checks["pvalue"]
        return {name: check for name, check in self._check_words.items() if pvalues[name] < LEVEL}

    def _notes(self) -> list[str]:
        unchecked = "The copula itself is not checked: the checks of the residuals need a linear model."
        return [*super()._notes(), unchecked]


def fit_family(problem: GLMProblem) -> CopulaGLMResult:
    """The fit, with those of the linear model's warnings that do not depend on the outcome."""
    result, linear = fit_generalised(problem, CopulaGLMResult), cast(CopulaProblem, problem.linear)
    return result.judged(judge_regressors(CopulaResult(linear, fit_once(*linear.whole(), linear.seed))))
