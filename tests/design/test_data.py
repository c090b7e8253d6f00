"""Tables in every container and dtype, missing values, weights, clusters and new rows."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxendo as je
from jaxendo.design.frames import labels

_random = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": _random.normal(size=60),
        "x": _random.integers(1, 120, 60),
        "g": _random.choice(list("abc"), 60),
        "w": _random.uniform(1, 2, 60),
        "id": np.arange(60) // 2,
    }
)
FORMULA = "y ~ x + I(x * x) + g"
CLEAN = je.ols(FORMULA, DATA, weights="w", cluster="id")


def assert_as_clean(data, weights="w", cluster="id"):
    pd.testing.assert_frame_equal(je.ols(FORMULA, data, weights=weights, cluster=cluster).tidy(), CLEAN.tidy())


def test_the_clean_fit_is_weighted_least_squares():
    x = np.column_stack([np.ones(60), DATA.x, DATA.x**2, DATA.g == "b", DATA.g == "c"])
    root = np.sqrt(DATA.w.to_numpy())
    np.testing.assert_allclose(CLEAN.params, np.linalg.lstsq(x * root[:, None], DATA.y * root)[0])


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "float16", "float32", "Int64", "Float64", "int64[pyarrow]", "object", "Sparse[int]"]
)
def test_the_dtype_of_numbers_changes_nothing_and_small_integers_do_not_overflow(dtype):
    assert_as_clean(DATA.astype({"x": dtype, "id": dtype}))


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int64"])
def test_an_interaction_of_integers_does_not_overflow(dtype):
    large = DATA.x * (10**10 if dtype == "int64" else 1)
    data = DATA.assign(a=large.astype(dtype), b=large.to_numpy(dtype)[::-1], even=DATA.id % 2 == 0)
    fit = je.ols("y ~ a:b + a:even", data)
    np.testing.assert_array_equal(fit.problem.x.values[:, 1:].T, [1.0 * data.a * data.b, data.a * data.even])


@pytest.mark.parametrize("dtype", ["object", "string", "string[pyarrow]", pd.CategoricalDtype(list("qabzc"), True)])
def test_the_dtype_of_labels_changes_nothing_and_empty_levels_go_silently(dtype):
    assert_as_clean(DATA.astype({"g": dtype}))


@pytest.mark.parametrize(
    "data",
    [
        DATA.to_dict("list"),
        {name: values.to_numpy() for name, values in DATA.items()},
        {**DATA, "x": DATA.x[::-1]},
        DATA.assign(x=[Decimal(int(value)) for value in DATA.x]),
        DATA.assign(id=pd.Timestamp("2020") + pd.to_timedelta(DATA.id, "D")),
        DATA.assign(id=2**62 + DATA.id, unused=np.inf, nested=[[1]] * 60),
        DATA.set_index(["id", "g"]),
        DATA.set_axis([7] * 60),
        pl.from_pandas(DATA),
        pl.from_pandas(DATA).lazy(),
        pl.from_pandas(DATA).cast({"g": pl.Categorical, "x": pl.Decimal(10, 2)}),
        pl.from_pandas(DATA).cast({"g": pl.Enum(list("qabc"))}).with_columns(unused=None, nested=pl.struct("x")),
    ],
)
def test_the_container_and_the_index_change_nothing(data):
    assert_as_clean(data)


@pytest.mark.parametrize("given", [list, tuple, np.asarray, lambda s: s, lambda s: s[::-1], pl.from_pandas])
def test_weights_and_clusters_can_be_vectors_and_a_series_is_aligned_by_label(given):
    assert_as_clean(DATA, given(DATA.w), given(DATA.id))


def test_fitting_leaves_the_callers_frame_alone():
    data = DATA.rename(columns={"w": 5})
    before = data.copy()
    je.ols("y ~ `5` + g", data)
    pd.testing.assert_frame_equal(data, before)


def test_missing_values_of_every_kind_go_under_one_mask_with_one_warning():
    gaps = {"x": ("Int64", 0), "g": ("object", 1), "w": ("float64[pyarrow]", 2), "id": ("float", 3)}
    data = DATA.assign(**{name: DATA[name].astype(kind).mask(DATA.index == i) for name, (kind, i) in gaps.items()})
    expected = je.ols(FORMULA, DATA[4:], weights="w", cluster="id")
    for frame in (data, pl.from_pandas(data)):
        with pytest.warns(je.JaxendoWarning, match="Left out 4 rows of 60") as said:
            fit = je.ols(FORMULA, frame, weights="w", cluster="id")
        assert len(said) == 1
        pd.testing.assert_frame_equal(fit.tidy(), expected.tidy())
        assert list(fit.resids.index) == list(range(4, 60))


def test_a_masked_weight_is_missing():
    with pytest.warns(je.JaxendoWarning, match="Left out 5 rows"):
        je.ols(FORMULA, DATA, weights=np.ma.masked_array(DATA.w, DATA.index < 5))


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA.assign(x=DATA.x.mask(DATA.index == 4, np.inf)), {}, r"'x' is infinite in 1 row \(4\)"),
        (DATA.assign(x=DATA.x.astype(str).mask(DATA.index == 3, "n.v.")), {}, "'x' is mostly numbers.*'n.v.'"),
        (DATA.assign(x=DATA.x.astype(str)), {}, "numbers stored as text"),
        (DATA.assign(x=pd.date_range("2020", periods=60)), {}, "dates"),
        (DATA.assign(x=DATA.x * 1j), {}, "real numbers"),
        (DATA.assign(x=DATA.x * 1e100), {}, "Rescale"),
        (DATA.assign(y=DATA.y * 1e-80), {}, "Rescale"),
        (DATA.assign(y=DATA.y * 1e200), {}, "Rescale"),
        (DATA.assign(x=pd.Series([10**400] * 60, dtype=object)), {}, "Rescale"),
        (DATA.assign(x=np.nan), {}, "No rows are left"),
        (DATA.assign(y=3.0), {}, "outcome y is constant"),
        (DATA.assign(g=[[1]] * 60), {}, "cannot be labels"),
        (DATA.rename(columns={"x": " x"}), {}, "Did you mean ' x'"),
        (DATA.rename(columns={"w": "x"}), {}, "2 columns are named 'x'"),
        (DATA[:0], {}, "no rows"),
        (DATA[:3].assign(g=list("aba")), {}, "Too few rows"),
        ({**DATA, "x": [1, 2]}, {}, "one length"),
        ({**DATA, "x": ([1, 2], [3])}, {}, "one length"),
        ({**DATA, "x": DATA.x.set_axis([0] * 60)}, {}, "different indexes"),
        ("data.csv", {}, "read_table"),
        (DATA, {"weights": -DATA.w}, "negative in 60 rows"),
        (DATA, {"weights": 0 * DATA.w}, "all zero"),
        (DATA, {"weights": 1e300 * DATA.w}, "Rescale"),
        (DATA, {"weights": DATA.w[1:]}, "index of weights"),
        (DATA, {"weights": ([1, 2], [3])}, "each of 60 rows"),
        (DATA, {"cluster": [[1, [2]], [3]]}, "each of 60 rows"),
        (DATA, {"weights": np.ones(59)}, "each of 60 rows"),
        (DATA, {"cluster": np.ones(60)}, "one cluster"),
        (DATA, {"cluster": ["id", "g", "x"]}, "one or two"),
    ],
)
def test_bad_data_is_refused_by_name(data, options, words):
    with pytest.raises(je.JaxendoError, match=words):
        je.ols("y ~ x + g", data, **options)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA.assign(g="a"), {}, "Dropped g"),
        (DATA.assign(x=7), {}, "Dropped x"),
        (DATA.assign(g=DATA.g.mask(DATA.index < 9, "a ")), {}, "differ only in spaces"),
        (DATA.assign(g=DATA.g.mask(DATA.index < 9, "")), {}, "blank"),
        (DATA, {"cluster": "g"}, "only 3 clusters"),
    ],
)
def test_doubtful_data_gets_a_warning_that_the_result_keeps(data, options, words):
    with pytest.warns(je.JaxendoWarning, match=words) as said:
        fit = je.ols("y ~ x + g", data, **options)
    assert fit.warnings == (str(said[0].message),)


@pytest.mark.parametrize(
    "new",
    [DATA[:1], DATA.iloc[0], DATA.iloc[0].to_dict(), pl.from_pandas(DATA[:1]), DATA[:1].astype({"g": "category"})],
)
def test_one_new_row_is_coded_as_the_fitted_rows_were(new):
    assert CLEAN.predict(new).item() == pytest.approx(CLEAN.fitted_values[0])


def test_a_new_row_that_lacks_a_value_is_nan_and_keeps_its_label():
    predicted = CLEAN.predict(pd.DataFrame({"x": [1, None, 1], "g": ["a", "a", None]}, list("pqr")))
    assert predicted.isna().to_dict() == {"p": False, "q": True, "r": True}


@pytest.mark.parametrize(
    ("right", "new", "words"),
    [
        ("g", {"g": ["q"]}, "never saw: 'q'"),
        ("factor(x > 50) + factor(round(w))", {"x": [1], "w": [7]}, "never saw.*7"),
        ("x + g", {"x": [1]}, "'g' is not a column"),
        ("x", {"x": ["one"]}, "real numbers"),
        ("x.rank()", {"x": [1, 2]}, "depends on other rows"),
        ("np.cumsum(x)", {"x": [1, 2]}, "depends on other rows"),
    ],
)
def test_new_rows_that_cannot_be_coded_alike_are_refused(right, new, words):
    with pytest.raises(je.JaxendoError, match=words):
        je.ols(f"y ~ {right}", DATA).predict(new)


@pytest.mark.parametrize("dtype", ["int8", "int32", "int64"])
def test_integer_labels_are_coded_as_pandas_codes_them(dtype):
    rng, (least, most) = np.random.default_rng(0), (np.iinfo(dtype).min, np.iinfo(dtype).max)
    for pool in ([3], [-128, 0, 127], [least, least + 2], [most - 5, most], [least, most], range(-100, 100)):
        values = pd.Series(rng.choice(np.array(pool, dtype), 400), name="id")
        pd.testing.assert_extension_array_equal(labels(values, "id"), pd.Categorical(values))
