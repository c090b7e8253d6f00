"""The option `family`: the control function in a probit, logit or Poisson model."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from jaxendo.core.glm.controls import FirstStageResiduals
from jaxendo.core.iv.base import IV
from jaxendo.core.rebuilt import innermost
from jaxendo.design.absorb import LinearProblem
from jaxendo.design.matrix import Matrix
from jaxendo.design.options import Options
from jaxendo.engine.single import fit_once
from jaxendo.errors import JaxendoError, warn
from jaxendo.models.glm.judging import fit_generalised
from jaxendo.models.glm.result import GLMResult
from jaxendo.models.glm.specifying import GLMProblem, checked_cov, checked_family, generalised
from jaxendo.models.iv.first_stage import FirstStage
from jaxendo.models.iv.judging import failure, weakness
from jaxendo.models.iv.result import IVResult

_FIRST_STAGE = (
    "weak_instruments",
    "sanderson_windmeijer",
    "underidentification",
    "cragg_donald",
    "kleibergen_paap",
)


@dataclass(frozen=True, eq=False, repr=False)
class ControlFunctionResult(GLMResult):
    """A binary or count outcome with instruments."""

    @property
    def first_stage(self) -> FirstStage:
        """Least squares of each endogenous regressor on all instruments, as for a linear fit."""
        linear = cast(LinearProblem, self.problem.linear)
        return IVResult(linear, fit_once(*linear.whole(), linear.seed)).first_stage


def check_options(options: Options) -> None:
    """Refuse the options that do not go with a family, and fill in its default covariance."""
    options.family, options.cov = checked_family(options), checked_cov(options)
    if str(options.method).casefold() not in ("2sls", "control_function"):
        raise JaxendoError(
            f"family={options.family!r} is fitted by the control function, so method={options.method!r} does not "
            "apply. Leave method out."
        )


def with_family(linear: LinearProblem, family: str) -> GLMProblem:
    """The second step on the residuals of this problem's first stage."""
    inner = cast(IV, innermost(linear.estimator))
    controls = FirstStageResiduals(
        linear.estimator, linear.endogenous, inner.layout, linear.absorbed.factors if linear.absorbed else None
    )
    return generalised(linear, family, inner.covariance, controls, _FIRST_STAGE, " with a control function")


def fit_family(problem: GLMProblem) -> ControlFunctionResult:
    """The fit, with a warning if the instruments are weak or a regressor is unfit for a control function."""
    result = fit_generalised(problem, ControlFunctionResult, failure(cast(LinearProblem, problem.linear)))
    if weak := weakness(result.tests, problem.endogenous):
        warn(
            f"The instruments are {weak}. Estimates may be biased, and intervals too short. Leave family out to "
            "get the linear model, whose Anderson-Rubin test of no effect does not need strong instruments."
        )
    x = cast(Matrix, problem.x)
    for j in problem.estimator.endogenous:
        if len(np.unique(x.values[:, j])) == 2:
            warn(
                f"The endogenous regressor {x.names[j]} has two values, so its first-stage residual cannot be "
                "independent of the instruments, and the control function is only an approximation. The test of "
                "endogeneity is still valid. Compare with 2SLS, by leaving family out."
            )
    return result
