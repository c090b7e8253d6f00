"""The input rules and the invariances, over every estimator.

All use one sample, and nearly all one compiled shape, so that a further test costs no further compilation.
"""

import contextlib
import pickle
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxendo as je

# Each result keeps its warnings, and the tests read them there.
pytestmark = pytest.mark.filterwarnings("ignore::jaxendo.errors.JaxendoWarning")


def simulated():
    """40 groups of 6 in which P is endogenous, and is skewed, bimodal, heteroskedastic and instrumented."""
    random, firm = np.random.default_rng(7), np.arange(240) // 6
    x, z, q, v, e = random.normal(size=(5, 240))
    effect, level = random.normal(size=(2, 40))[:, firm]
    x = x + level
    p = 6.0 * (random.random(240) < 0.25) + 0.7 * z + 0.5 * q + 0.4 * x + 0.3 * effect + np.exp(x / 4) * v
    y = 1 - p + x + effect + 0.5 * v + e
    columns = {"y": y, "P": p, "x": x, "z": z, "q": q, "firm": firm, "g": random.choice(["a", "b"], 240)}
    return pd.DataFrame(columns).assign(w=random.uniform(1, 3, 240))


DATA = simulated()


@dataclass(frozen=True, eq=False)
class Model:
    function: str
    formula: str
    options: dict = field(default_factory=dict)

    def __call__(self, data=DATA, edit=lambda formula: formula, **options):
        return getattr(je, self.function)(edit(self.formula), data, **self.options | options)

    def one(self, *arguments, **options):
        """The result; of a multilevel fit, the GMM estimator's."""
        fit = self(*arguments, **options)
        return fit if isinstance(fit, je.Result) else fit["GMM_L2"]


IV, COPULA, FIRM = "y ~ x + g | P | z + q", "y ~ x + g + P | continuous(P)", {"group": "firm"}
FAMILIES = {
    "ols": Model("ols", "y ~ x + g + P"),
    "iv": Model("iv", IV),
    "higher_moments": Model("higher_moments", "y ~ x + g + P | P | IIV(iiv=p2) + IIV(iiv=yp)"),
    "het_errors": Model("het_errors", "y ~ x + g + P | P | IIV(x) | z"),
    "latent_iv": Model("latent_iv", "y ~ x + g + P | P"),
    "copula": Model("copula", COPULA, {"n_boot": 0}),
    "panel": Model("panel", "y ~ x + g + P", FIRM | {"method": "re"}),
    "multilevel": Model("multilevel", "y ~ x + g + P + (1 | firm) | endo(P)"),
}
ESTIMATORS = {
    **FAMILIES,
    **{
        name: Model("iv", IV, {"method": name}) for name in ("liml", "fuller", "gmm", "m", "mm", "control_function")
    },
    **{name: Model("iv", IV, {"method": name, "n_boot": 0}) for name in ("jive", "sps")},
    **{name: Model("copula", COPULA, {"method": name, "n_boot": 0}) for name in ("2scope", "ima", "bmw")},
    **{name: Model("panel", "y ~ x + g + P", FIRM | {"method": name}) for name in ("fe", "between", "mundlak")},
    **{f"panel_{name}": Model("panel", IV, FIRM | {"method": name}) for name in ("fe", "re", "2sls", "3sls")},
    "hausman_taylor": Model("panel", "y ~ x + g + P | endo(P)", FIRM | {"method": "hausman_taylor"}),
    "absorbed": Model("iv", IV, {"absorb": "firm"}),
    "clustered": Model("iv", IV, {"cluster": "firm", "weights": "w"}),
}


def over(models, without=()):
    return pytest.mark.parametrize(
        "model", [pytest.param(m, id=name) for name, m in models.items() if name not in without]
    )


def where(keep):
    """The rules of input, for which `m` stands in for the far costlier `mm`."""
    return over({name: model for name, model in ESTIMATORS.items() if keep(model)}, without=["mm"])


every_estimator, every_family = over(ESTIMATORS), over(FAMILIES)
instrumented = where(lambda model: model.formula == IV)


@cache
def clean(model):
    return model.one()


def numbers(fit):
    """Every coefficient and its standard error, and every test statistic, in an order free of names."""
    return np.concatenate([fit.params, fit.std_errors, [test.stat for test in fit.tests.values()]])


def assert_same(found, expected):
    np.testing.assert_allclose(numbers(found), numbers(expected), rtol=1e-6, atol=1e-9)


def said(fit, *words):
    return any(all(word in message for word in words) for message in fit.warnings)


@over(ESTIMATORS, without=["sps"])
def test_units_and_offsets_change_no_slope_or_test(model):
    random, names = np.random.default_rng(1), ["y", "P", "x", "z", "q"]
    unit = pd.Series(10.0 ** random.integers(-10, 11, 5), names)
    fit, expected = model.one(DATA.assign(**(DATA[names] + 1e6) * unit)), clean(model)
    for term in ("P", "x"):
        found = fit.tidy().loc[term, ["estimate", "std_error"]] * unit[term] / unit["y"]
        np.testing.assert_allclose(found, expected.tidy().loc[term, found.index], rtol=1e-5)
    pd.testing.assert_frame_equal(fit.tests.to_frame(), expected.tests.to_frame(), rtol=1e-4)
    assert len(fit.warnings) == len(expected.warnings)


@every_estimator
def test_row_order_labels_and_a_repeating_index_change_nothing_and_rows_come_back_as_given(model):
    order = np.random.default_rng(0).permutation(240)
    data = DATA.assign(firm="f" + (DATA.firm * 7 % 40).astype(str)).iloc[order].set_axis(list("uvw") * 80)
    fit = model.one(data)
    assert_same(fit, clean(model))
    if len(fit.resids) == len(data):
        assert fit.resids.index.equals(data.index)
        np.testing.assert_allclose(fit.resids, clean(model).resids.iloc[order], atol=1e-5)


@every_family
def test_dtypes_containers_and_an_index_of_groups_change_nothing(model):
    dtypes = {"y": "Float64", "P": "float64[pyarrow]", "x": object, "firm": "uint8"}
    spare = DATA.astype({"g": pd.CategoricalDtype(list("qab")), "firm": pd.CategoricalDtype(range(50, -1, -1))})
    for data in (
        DATA.astype(dtypes),
        spare,
        pl.from_pandas(DATA),
        DATA.to_dict("list"),
        DATA.set_index(["firm", "g"]),
    ):
        fit = model.one(data)
        assert_same(fit, clean(model))
        assert fit.warnings == clean(model).warnings


@every_family
def test_any_column_name_works_in_backticks(model):
    names = {"P": "net price", "x": "a|b (c)", "firm": "firm.id"}

    def edit(formula):
        return (
            formula.replace("P", "`net price`")
            .replace(" x ", " `a|b (c)` ")
            .replace("(x)", "(`a|b (c)`)")
            .replace("firm", "firm.id")
        )

    fit = model.one(DATA.rename(columns=names), edit, **{"group": "firm.id"} if "group" in model.options else {})
    assert_same(fit, clean(model))
    assert {"net price", "a|b (c)"} < set(fit.params.index)


# Each bootstrap is a compilation. Those left out share a kernel with one here, or have this test in their own file.
@over(FAMILIES, without=["ols", "higher_moments", "latent_iv"])
def test_a_replicate_is_the_fit_to_its_rows_repeated(model):
    resampled = model().bootstrap(8, seed=3)
    resampled = resampled if isinstance(resampled, je.Result) else resampled["GMM_L2"]
    rows = DATA.loc[DATA.index.repeat(resampled.replicate_counts(5))]
    # A group that is drawn twice is two groups.
    refit = model.one(rows.assign(firm=rows.firm + 40 * rows.groupby(level=0).cumcount()))
    np.testing.assert_allclose(resampled.draws.loc[5], refit.params, rtol=1e-6)
    np.testing.assert_array_equal(resampled.params, clean(model).params)


@every_family
def test_rows_with_a_missing_value_go_under_one_mask(model):
    gaps = {name: DATA[name].mask(DATA.index == row) for row, name in enumerate(["y", "P", "g"])}
    fit = model.one(DATA.assign(**gaps, unused=np.nan))
    assert_same(fit, model.one(DATA[3:]))
    assert said(fit, "3 rows", "missing")


@where(lambda model: "firm" in (model.formula + str(model.options)))
def test_a_row_without_a_group_is_missing_too(model):
    assert_same(model.one(DATA.assign(firm=DATA.firm.mask(DATA.index < 3))), model.one(DATA[3:]))


@where(lambda model: model.function in ("ols", "iv", "higher_moments", "het_errors"))
def test_a_row_of_weight_zero_is_no_observation_and_the_weights_unit_is_free(model):
    fit = model.one(DATA.assign(w=1e-4 * DATA.w * (DATA.index >= 3)), weights="w")
    assert_same(fit, model.one(DATA[3:], weights="w"))
    assert fit.nobs == 237


@over(ESTIMATORS, without=["mm"])
def test_a_collinear_control_is_dropped_by_name(model):
    fit = model.one(DATA.assign(twice=2 * DATA.x + 1), lambda formula: formula.replace("+ g", "+ g + twice"))
    assert_same(fit, clean(model))
    assert said(fit, "twice")


@instrumented
def test_a_redundant_instrument_is_dropped_by_name(model):
    fit = model.one(DATA.assign(shifted=DATA.z + 10), lambda formula: formula + " + shifted")
    assert_same(fit, clean(model))
    assert said(fit, "shifted")


@instrumented
@pytest.mark.parametrize(
    ("right", "words"),
    [("g | P + x | z", "2 endogenous.*1"), ("x | P | P + z", "P.*instrument"), ("x | P | I(2 * P)", "P")],
)
def test_too_few_instruments_or_the_regressor_as_its_own_is_an_error(model, right, words):
    with pytest.raises(je.JaxendoError, match=words):
        model(DATA, lambda _: f"y ~ {right}")


@every_family
@pytest.mark.parametrize(
    ("data", "words"),
    [
        pytest.param(DATA.rename(columns={"P": "p"}), "'P' is not a column. Did you mean 'p'", id="unknown"),
        pytest.param(DATA.assign(x=DATA.x.mask(DATA.index == 4, np.inf)), "'x' is infinite", id="infinite"),
        pytest.param(DATA.assign(P=DATA.P.astype(str).mask(DATA.index == 3, "n.v.")), "'P'.*n.v.", id="text"),
        pytest.param(DATA.assign(y=2.0), "y is constant", id="constant"),
        pytest.param(DATA[:0], "no rows", id="empty"),
    ],
)
def test_bad_data_is_refused_by_name(model, data, words):
    with pytest.raises(je.JaxendoError, match=words):
        model(data)


@where(lambda model: "|" in model.formula)
@pytest.mark.parametrize("values", [1.0, 3 * DATA.x], ids=["constant", "collinear"])
def test_an_endogenous_regressor_with_no_variation_of_its_own_is_an_error(model, values):
    with pytest.raises(je.JaxendoError, match=r"\bP\b"):
        model(DATA.assign(P=values))


@where(lambda model: " + P " in model.formula and "|" in model.formula)
def test_marking_a_column_that_is_only_in_the_model_transformed_is_an_error(model):
    with pytest.raises(je.JaxendoError, match=r"\bP\b"):
        model(DATA, lambda formula: formula.replace(" + P ", " + exp(P) "))


@every_family
def test_a_misspelt_option_is_named(model):
    with pytest.raises(je.JaxendoError, match="clustr"):
        model(clustr="firm")
    for option in ("method", "cov"):
        with pytest.raises(je.JaxendoError, match=option):
            model(**{option: "robusst"})


@over(ESTIMATORS, without=["mm"])
def test_a_tiny_sample_is_fitted_and_printed_or_else_refused(model):
    for rows in ([0], [0, 6], [0, 1, 6, 7], [0, 1, 2, 6, 7], list(range(6)), list(range(0, 48, 6)), list(range(8))):
        with contextlib.suppress(je.JaxendoError):
            fit = model.one(DATA.iloc[rows])
            assert np.isfinite(fit.params).all() and str(fit)


@every_estimator
def test_a_result_survives_pickling_and_cannot_be_changed(model):
    fit = pickle.loads(pickle.dumps(clean(model)))
    params = fit.params
    params[:] = 0
    assert str(fit) == str(clean(model))
    with pytest.raises(AttributeError):
        fit.params = params


@every_estimator
def test_new_rows_need_no_outcome_or_instruments_and_an_unseen_level_is_an_error(model):
    fit, new = clean(model), DATA.drop(columns=["y", "z", "q"])
    np.testing.assert_allclose(fit.predict(new[::-1])[::-1], fit.predict())
    np.testing.assert_allclose(fit.predict(new.assign(P=new.P + 1)) - fit.predict(), fit.params["P"])
    assert fit.predict(new.assign(x=new.x.mask(new.index == 1))).isna().tolist() == list(new.index == 1)
    with pytest.raises(je.JaxendoError, match="'c'"):
        fit.predict(new.assign(g="c"))


def test_every_estimator_fits_in_one_comparison_with_the_endogenous_regressor_first():
    comparison = je.compare({name: clean(model) for name, model in ESTIMATORS.items()})
    assert comparison.to_frame().iloc[0].to_dict() == {name: clean(m).params["P"] for name, m in ESTIMATORS.items()}
    assert "nan" not in comparison.to_latex()
