"""The tests of a panel fit in words, and the method that they point to."""

from dataclasses import replace

from jaxendo.core.panel.estimator import Panel
from jaxendo.design.problem import Hypothesis
from jaxendo.results.hypotheses import Tests

_LEVEL = 0.05
_HYPOTHESES = {
    "hausman": Hypothesis("regressors are unrelated to the group effect", "there are too few groups or clusters"),
    "hausman_classical": Hypothesis("the same, as a contrast of fe with re", "the contrast is undefined here"),
    "level_one": Hypothesis(
        "regressors are unrelated to the level-one error",
        "within groups the instruments predict nothing, or all",
    ),
    "hausman_iv": Hypothesis("regressors are unrelated to both, as 2sls against re"),
    "hausman_instruments": Hypothesis(
        "instruments are unrelated to the group effect", "the instruments leave no group mean to test"
    ),
    "sargan": Hypothesis("all instruments are valid", "the model is exactly identified"),
    "hansen_j": Hypothesis(
        "all instruments are valid", "the model is exactly identified, or the clusters are too few"
    ),
}


def hypotheses(estimator: Panel, names: tuple[str, ...]) -> dict[str, Hypothesis]:
    """Every test of a fit to regressors of these names."""
    words = {name: _HYPOTHESES[name] for name in estimator.test_names}
    if estimator.clusters.covariance.slots and "hausman_classical" in words:
        words["hausman_classical"] = replace(
            words["hausman_classical"], null="the same, as a contrast that ignores the clusters", in_summary=False
        )
    return words | {
        name: Hypothesis(f"the instruments do not predict {names[j]}") for name, j in estimator.first_stages
    }


def advice(tests: Tests, instrumented: bool) -> list[str]:
    """The row of Ebbes et al.'s (2004) Table 1 that the tests point to, and what they cannot see."""
    rejected = {name for name in tests if tests[name].pvalue < _LEVEL}
    if "level_one" in rejected:
        verdict = "a regressor depends on the level-one error, which points to " + (
            "fe with instruments, as the instruments depend on the group effect"
            if "hausman_instruments" in rejected
            else "2sls, 3sls, or re with instruments"
        )
    elif "hausman_iv" in rejected and "level_one" not in tests:
        verdict = "a regressor depends on the group effect or on the level-one error, which points to 2sls or 3sls"
    elif "hausman" in rejected:
        verdict = "a regressor depends on the group effect, which points to fe, mundlak or hausman_taylor"
    elif "hausman" in tests:
        verdict = "no dependence shows, which points to " + ("re without instruments" if instrumented else "re")
    else:
        verdict = "no test can choose between fe and re here"
    blind = (
        "The tests of the regressors trust the instruments, and have little power when those are weak."
        if instrumented
        else "The tests cannot detect dependence on the level-one error, which biases all these methods and takes "
        "instruments to find. They can also miss that of a regressor which is constant within groups."
    )
    doubts = [
        f"{name} rejects, so some instrument is not valid." for name in sorted(rejected & {"sargan", "hansen_j"})
    ]
    return [f"At {_LEVEL:.0%}, {verdict}.", *doubts, blind]
