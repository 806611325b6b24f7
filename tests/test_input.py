"""Data as people have it: the clean answer, a warning, or an error that names the cause. For all five estimators."""

import warnings
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import DataConversionWarning

from eivomp import (
    CorrectedLasso,
    CovariateCovariance,
    EIVRegression,
    Instruments,
    MissingRate,
    ModOMP,
    MUSelector,
    NoiseCovariance,
    Reliability,
    SparseEIVRegression,
)
from eivomp._input.study import read_sampling
from eivomp.simulate import make_regression

SELECTORS = [ModOMP, SparseEIVRegression, CorrectedLasso, MUSelector]
pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("short_chains")]
every = pytest.mark.parametrize("kind", [EIVRegression, *SELECTORS])
with_summary = pytest.mark.parametrize("kind", [EIVRegression, ModOMP, SparseEIVRegression])

NAMES = list("abcdef")
DRAW = make_regression(203, 6, coef=[3, -2, 0, 1.5], noise_sd=0.3, error_sd=0.5, instruments="paired", seed=0)
Z, Y, U = DRAW.Z, DRAW.y, DRAW.instruments
GAPS = np.random.default_rng(0).random(Z.shape) < 0.08
GAPPY, WHOLE = np.where(GAPS, np.nan, Z), np.round(10 * Z)
NOISE = NoiseCovariance(0.09)


def frame(values=Z, **columns):
    return pd.DataFrame(values, columns=NAMES).assign(**columns)


def assert_same(model, expected, atol=1e-6):
    assert_allclose([*model.coef_, model.intercept_], [*expected.coef_, expected.intercept_], atol=atol)


def frozen(values):
    values = values.copy()
    values.flags.writeable = False
    return values


# name: (what the user has, the clean array that it means)
FORMS = {
    "nullable floats": (frame(GAPPY).astype("Float64"), GAPPY),
    "nullable integers": (
        frame(np.where(GAPS, np.nan, WHOLE)).astype("Int64"),
        np.where(GAPS, np.nan, WHOLE),
    ),
    "arrow floats": (frame(GAPPY).astype("float64[pyarrow]"), GAPPY),
    "objects with None": (frame(np.where(GAPS, None, Z)), GAPPY),
    "objects with NA": (np.where(GAPS, np.array(pd.NA), Z), GAPPY),
    "booleans": (frame(f=Z[:, 5] > 0), np.c_[Z[:, :5], Z[:, 5] > 0]),
    "nullable booleans": (
        frame(f=pd.array(np.where(GAPS[:, 5], None, Z[:, 5] > 0), "boolean")),
        np.c_[Z[:, :5], np.where(GAPS[:, 5], np.nan, Z[:, 5] > 0)],
    ),
    "text": (frame(np.where(GAPS, "", Z.astype(str))), GAPPY),
    "nullable text": (frame(GAPPY).astype("string"), GAPPY),
    "decimals": (frame().map(Decimal), Z),
    "polars nulls": (pl.DataFrame(GAPPY, schema=NAMES, nan_to_null=True).fill_nan(None), GAPPY),
    "polars integers": (
        pl.DataFrame(np.where(GAPS, np.nan, WHOLE)).fill_nan(None).cast(pl.Int32),
        np.where(GAPS, np.nan, WHOLE),
    ),
    "polars text": (pl.DataFrame(GAPPY).fill_nan(None).cast(pl.String), GAPPY),
    "masked": (np.ma.array(np.where(GAPS, np.inf, Z), mask=GAPS), GAPPY),
    "masked integers": (np.ma.array(WHOLE.astype(int), mask=GAPS), np.where(GAPS, np.nan, WHOLE)),
    "list of masked rows": (list(np.ma.array(Z, mask=GAPS)), GAPPY),
    "lists": (np.where(GAPS, None, Z).tolist(), GAPPY),
    "integers": (WHOLE.astype(np.int8), WHOLE),
    "big-endian": (GAPPY.astype(">f8"), GAPPY),
    "half precision": (WHOLE.astype(np.float16), WHOLE),
    "read-only": (frozen(GAPPY), GAPPY),
    "strided": (np.repeat(GAPPY[::-1], 2, axis=1)[::-1, ::2], GAPPY),
}


@every
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_x(kind, form):
    table, clean = FORMS[form]
    model, expected = kind(NOISE).fit(table, Y), kind(NOISE).fit(clean, Y)
    assert_same(model, expected)
    assert_allclose(model.predict(table), expected.predict(clean), atol=1e-6)


@every
def test_forms_of_y(kind):
    expected = kind().fit(Z, Y)
    for y in (pd.Series(Y), pl.Series(Y), Y.tolist(), pd.Series(Y).astype("Float64"), Y.astype(str)):
        assert_same(kind().fit(Z, y), expected)
    for y in (Y[:, None], pd.DataFrame(Y), pl.DataFrame(Y)):
        with pytest.warns(DataConversionWarning):
            assert_same(kind().fit(Z, y), expected)


@every
@pytest.mark.parametrize("table", [Z, GAPPY], ids=["complete", "gappy"])
def test_units_and_offsets(kind, table):
    expected, units = kind(NOISE).fit(table, Y), 10.0 ** np.array([-6, 6, 0, 3, -3, 6])
    for dtype, atol in [(np.float64, 1e-6), (np.float32, 1e-4)]:
        model = kind(NoiseCovariance(0.09 * units**2)).fit((table * units).astype(dtype), Y)
        assert_allclose(model.coef_ * units, expected.coef_, atol=atol)
    model = kind(NOISE).fit(table + 1e7, Y + 1e7)
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    assert_allclose(model.predict(table + 1e7) - 1e7, expected.predict(table), atol=1e-4)


@every
def test_units_of_instruments(kind):
    units = 10.0 ** np.array([-6, 6, 0, 3, -3, 6])
    expected = kind(Instruments()).fit(Z, Y, U)
    assert_allclose(
        kind(Instruments()).fit(Z * units, Y, U / units + 1).coef_ * units, expected.coef_, atol=1e-5
    )


@every
def test_corrections_by_name(kind):
    matrix = np.diag([0.09, 0.05, 0, 0.02, 0, 0])
    by_name = {"d": 0.02, "a": 0.09, "b": 0.05}
    expected = kind(NoiseCovariance(matrix.diagonal())).fit(Z, Y)
    for cov in (by_name, pd.Series(by_name), {3: 0.02, 0: 0.09, 1: 0.05}):
        assert_same(kind(NoiseCovariance(cov)).fit(frame(), Y), expected)
    matrix[0, 1] = matrix[1, 0] = 0.03
    shuffled = pd.DataFrame(matrix, NAMES, NAMES).loc[["b", "d", "a"], ["d", "a", "b"]]
    assert_same(kind(NoiseCovariance(shuffled)).fit(frame(), Y), kind(NoiseCovariance(matrix)).fit(Z, Y))
    paired = kind(Instruments(paired=True))
    assert_same(paired.fit(frame(), Y, frame(U)[NAMES[::-1]]), kind(Instruments(paired=True)).fit(Z, Y, U))


@every
@pytest.mark.parametrize(
    ("value", "message"), [(0.1, "constant in column 'g'"), (np.nan, "all missing in column 'g'")]
)
@pytest.mark.parametrize("table", [Z, GAPPY], ids=["complete", "gappy"])
def test_empty_column(kind, value, message, table):
    with pytest.warns(UserWarning, match=message):
        model = kind(NOISE).fit(frame(table, g=value), Y)
    assert_allclose(model.coef_, [*kind(NOISE).fit(table, Y).coef_, 0], atol=1e-6)


@every
@pytest.mark.parametrize("table", [Z, GAPPY], ids=["complete", "gappy"])
def test_duplicate_column(kind, table):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = kind(NOISE).fit(frame(table, g=table[:, 0]), Y)
    assert any("'a', 'g'" in str(w.message) and "duplicates" in str(w.message) for w in caught)
    assert_allclose(model.coef_[0] + model.coef_[6], kind(NOISE).fit(table, Y).coef_[0], atol=1e-6)


@pytest.mark.parametrize("kind", SELECTORS)
def test_a_column_that_is_all_noise_is_passed_over(kind):
    with pytest.warns(UserWarning, match="whole variance of column 'a'"):
        model = kind(NoiseCovariance({"a": 5.0})).fit(frame(), Y)
    assert model.coef_[0] == 0 and model.coef_[1] < -1


@every
def test_rows_that_are_all_missing(kind):
    table = Z.copy()
    table[:10] = np.nan
    model = kind(NOISE).fit(table, Y)
    assert_allclose(model.coef_, kind(NOISE).fit(Z[10:], Y[10:]).coef_, atol=0.15)
    assert_allclose(model.predict(table[:1]), Y.mean(), atol=0.2)


@every
def test_columns_never_seen_together(kind):
    table = frame()
    table.loc[:100, "a"], table.loc[101:, "b"] = np.nan, np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert np.isfinite(kind().fit(table, Y).coef_).all()
    assert any("'a'" in str(w.message) and "never seen together" in str(w.message) for w in caught)


@every
def test_missing_y(kind):
    y = np.where(np.arange(203) % 10 == 0, np.nan, Y)
    seen = ~np.isnan(y)
    model = kind(Instruments(paired=True)).fit(Z, y, U)
    assert_same(model, kind(Instruments(paired=True)).fit(Z[seen], Y[seen], U[seen]))
    assert model.score(Z, y) == pytest.approx(model.score(Z[seen], Y[seen]))
    assert not hasattr(model, "summary") or "21 more left out for a missing y" in str(model.summary())


@every
def test_one_column(kind):
    assert_allclose(kind(NOISE).fit(Z[:, :1], Y).coef_, 3, atol=0.6)


@every
def test_constant_y(kind):
    with pytest.warns(UserWarning, match="y is constant"):
        model = kind(NOISE).fit(GAPPY, np.full(203, 0.1))
    assert_allclose(model.coef_, 0, atol=1e-12)
    assert_allclose(model.predict(GAPPY), 0.1)


def test_exact_fit_before_k_steps():
    with pytest.warns(UserWarning, match="after 2 columns the fit is exact"):
        assert_allclose(
            ModOMP(n_nonzero_coefs=5).fit(Z, Z[:, :2] @ [2, 1]).coef_, [2, 1, 0, 0, 0, 0], atol=1e-12
        )


@pytest.mark.parametrize("correction", [None, NOISE])
@pytest.mark.parametrize("shape", [(50, 6), (12, 40)])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_k_larger_than_the_table(correction, shape, missing):
    draw = make_regression(*shape, 2, noise_sd=0.3, error_sd=0.5, missing=missing, seed=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = ModOMP(correction, n_nonzero_coefs=99).fit(draw.Z, draw.y)
    assert any("n_nonzero_coefs is 99" in str(w.message) for w in caught)
    assert np.isfinite(model.coef_).all() and len(model.support_) == min(shape[0] - 1, shape[1])
    assert np.isfinite(SparseEIVRegression(correction, max_nonzero_coefs=99).fit(draw.Z, draw.y).coef_).all()


@every
def test_a_new_gap_at_prediction(kind):
    model = kind(NOISE).fit(Z, Y)
    predicted = model.predict(GAPPY)
    assert_allclose(predicted[~GAPS.any(axis=1)], model.predict(Z)[~GAPS.any(axis=1)])
    assert_allclose(predicted[:20], [model.predict(row[None])[0] for row in GAPPY[:20]])
    assert np.mean((predicted - Y) ** 2) < 0.3 * Y.var()


def spoiled(value):
    column = Z[:, 2].astype(object)
    column[7] = value
    return frame(c=column)


BAD_TABLES = {
    "infinity": (frame(c=np.where(GAPS[:, 2], np.inf, Z[:, 2])), "infinity.*column 'c'.*NaN"),
    "both infinities": (frame(c=np.where(Z[:, 2] > 0, np.inf, -np.inf)), "infinity.*column 'c'"),
    "infinity as text": (spoiled("-inf"), "infinity.*column 'c'"),
    "text": (spoiled("high"), "column 'c' holds text.*'high'"),
    "decimal comma": (spoiled("1,5"), "column 'c'.*with a decimal comma\\."),
    "thousands": (spoiled("1,234,567.5"), "column 'c'.*with a thousands separator"),
    "either": (spoiled("1,234"), "column 'c'.*decimal comma or a thousands separator"),
    "category": (frame(c=pd.Categorical(Z[:, 2] > 0)), "column 'c' holds categories.*OneHotEncoder"),
    "dates": (frame(c=pd.date_range("2020-01-01", periods=203)), "column 'c' holds dates"),
    "a date": (spoiled(date(2020, 1, 1)), "column 'c' holds dates"),
    "polars dates": (pl.DataFrame({"c": [date(2020, 1, 1)] * 203}), "column 'c' holds dates"),
    "polars categories": (
        pl.DataFrame({"c": ["1"] * 203}).cast(pl.Categorical),
        "column 'c' holds categories",
    ),
    "complex": (frame(c=Z[:, 2] + 1j), "column 'c' holds complex"),
    "no rows": (Z[:0], "X is empty"),
    "no columns": (frame()[[]], "X is empty"),
    "one dimension": (Z[:, 0], "Reshape"),
    "ragged": ([[1, 2], [3]], "different lengths"),
    "lengths": (Z[1:], "X has 202 rows, but y has 203"),
}


@every
@pytest.mark.parametrize("fault", BAD_TABLES)
def test_bad_tables(kind, fault):
    table, message = BAD_TABLES[fault]
    with pytest.raises(ValueError, match=message):
        kind().fit(table, Y)


@every
def test_bad_y_and_indexes(kind):
    for y, message in [
        (np.where(Y > 3, np.inf, Y), "y holds an infinity"),
        (["low"] * 203, "y holds text"),
        (Z[:, :2], "y has 2 columns")
        if kind is not ModOMP
        else (Z[:100, :2], "rows"),  # it takes several outcomes
        (pd.Series(Y, index=range(500, 703)), "indexes of X and y disagree"),
    ]:
        with pytest.raises(ValueError, match=message):
            kind().fit(frame(), y)
    with pytest.warns(UserWarning, match="indexes of X and instruments disagree.*by position"):
        model = kind(Instruments()).fit(frame(), Y, frame(U).set_axis(range(203)[::-1]))
    assert_same(model, kind(Instruments()).fit(Z, Y, U))


@every
def test_bad_rows_at_prediction(kind):
    model = kind().fit(frame(), Y)
    for table, message in [
        (frame().rename(columns={"c": "z"}), "lacks column 'c' and adds column 'z'"),
        (frame()[NAMES[::-1]], "another order"),
        (Z[:, :5], "5 features"),
        (frame(a=np.inf), "infinity.*column 'a'"),
        (frame(e=np.inf), "infinity.*column 'e'"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(table)


BAD_CORRECTIONS = [
    (NoiseCovariance({"b": -1}), None, "negative for column 'b'"),
    (NoiseCovariance(np.triu(np.ones((6, 6)))), None, "not symmetric"),
    (CovariateCovariance(1.5 * np.eye(6) - 0.5), None, "not positive semi-definite"),
    (CovariateCovariance({"a": 1e20}), None, "far exceeds the observed variance of column 'a'"),
    (NoiseCovariance([0.1, 0.1]), None, "shape \\(2,\\), but X has 6 columns"),
    (NoiseCovariance({"z": 0.1}), None, "unknown column, 'z'"),
    (NoiseCovariance(0.1, dof=0), None, "dof"),
    (Reliability(80), None, "write 0.8"),
    (Reliability({"a": 0}), None, "\\(0, 1\\].*column 'a'"),
    (MissingRate(1), None, "\\[0, 1\\)"),
    (MissingRate(-0.1), None, "\\[0, 1\\)"),
    (Instruments(), None, "instruments=U"),
    (NOISE, U, "correction=Instruments"),
    (Instruments(paired=True), U[:, :3], "one instrument for each"),
    (Instruments(), U[:, :1], "Too few instruments"),
    (Instruments(), np.repeat(U[:, :1], 6, axis=1), "do not identify"),
    (Instruments(noisy=["a"]), Z[:, 1], "do not identify"),
    (Instruments(), U[1:], "instruments has 202 rows"),
]


@every
@pytest.mark.parametrize(
    ("correction", "instruments", "message"), BAD_CORRECTIONS, ids=range(len(BAD_CORRECTIONS))
)
def test_bad_corrections(kind, correction, instruments, message):
    with pytest.raises(ValueError, match=message):
        kind(correction).fit(frame(), Y, instruments)


@every
def test_a_bare_number_is_no_correction(kind):
    with pytest.raises(TypeError, match="NoiseCovariance\\(variance\\)"):
        kind(0.25).fit(Z, Y)


@every
@pytest.mark.parametrize(("table", "message"), [(Z, "share of zeros is 0"), (GAPPY, "share of NaN is 0.0")])
def test_a_missing_rate_that_the_data_contradict(kind, table, message):
    with pytest.raises(
        UserWarning, match=f"rho is 0.5 for column 0, but its {message}"
    ):  # warnings are errors here
        kind(MissingRate(0.5)).fit(table, Y)


@every
def test_a_reliability_too_small_for_the_data(kind):
    draw = make_regression(
        300, 3, coef=[1, 1, 1], noise_sd=0.2, columns="equicorrelated", correlation=0.8, seed=0
    )
    refuses = kind in (EIVRegression, ModOMP)  # the others are made for an indefinite covariance, and warn
    message = "shrunk" if kind is SparseEIVRegression else "not positive definite.*a reliability above 0.[78]"
    with pytest.raises(ValueError, match=message) if refuses else pytest.warns(UserWarning, match=message):
        kind(Reliability(0.3)).fit(draw.Z, draw.y)


@pytest.mark.parametrize("kind", [CorrectedLasso, MUSelector])
def test_wild_units_need_standardizing(kind):
    with pytest.raises(ValueError, match="column 'c'.*standardize=True"):
        kind(standardize=False).fit(frame(c=1e55 * Z[:, 2]), Y)
    assert_allclose(kind().fit(frame(c=1e55 * Z[:, 2]), Y).coef_[:2], kind().fit(Z, Y).coef_[:2])


def test_too_wide_or_too_large():
    with pytest.raises(ValueError, match="SparseEIVRegression"):
        EIVRegression().fit(Z[:5], Y[:5])
    for kind in (EIVRegression, MUSelector):
        with pytest.raises(ValueError, match="50,000 × 50,000 matrix, past its limit"):
            kind().fit(np.broadcast_to(0.0, (60_000, 50_000)), np.arange(60_000))


@with_summary
def test_the_summary_shows_implied_reliability(kind):
    row = next(
        line for line in str(kind(NOISE).fit(frame(), Y).summary()).splitlines() if line.startswith("a ")
    )
    assert row.split()[-1] == f"{1 - 0.09 / Z[:, 0].var(ddof=1):.2f}"


@every
def test_a_refused_refit_leaves_the_old_fit(kind):
    model = kind().fit(frame(), Y)
    before = model.predict(frame())
    with pytest.raises(ValueError):
        model.fit(Z[:, :2], Y[1:])
    assert_array_equal(model.predict(frame()), before)


def test_cluster_labels_are_never_rounded():
    pa = pytest.importorskip("pyarrow")
    pl = pytest.importorskip("polars")
    labels = [None, *(2**60 + i // 2 for i in range(40))]
    used = np.arange(41) > 0
    nullable = pd.Series(labels, dtype="Int64")
    for given in [
        labels,
        nullable,
        nullable.to_frame(),
        nullable.astype("category"),
        nullable.array,
        pd.Index(nullable),
        nullable.astype("int64[pyarrow]"),
        pl.Series(labels),
        pl.DataFrame({"g": labels}),
        pa.array(labels),
        pa.table({"g": labels}),
        pa.table({"g": pa.array(labels).dictionary_encode()}),
        pa.chunked_array([pa.array(labels).dictionary_encode()]),
        np.ma.masked_equal([0, *labels[1:]], 0),
        np.array(labels, dtype="M8[ns]"),
        [None, *[1, 1, "1", "1", True, True, 1 + 1e-15, 1 + 1e-15], *labels[9:]],
    ]:
        assert list(read_sampling({"clusters": given}, used, None).clusters) == list(np.arange(40) // 2)
        with pytest.raises(ValueError, match="clusters is missing"):
            read_sampling({"clusters": given}, used | True, None)
    with pytest.raises(ValueError, match="MultiIndex.*get_level_values"):
        read_sampling(
            {"clusters": pd.MultiIndex.from_arrays([np.arange(41) // 2, np.arange(41)])}, used, None
        )


def test_effective_clusters_are_counted():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read_sampling({"clusters": np.arange(150) // 10}, np.ones(150, dtype=bool), None)
    with pytest.warns(UserWarning, match="51 clusters are so uneven that they count as only 2"):
        read_sampling({"clusters": np.arange(150).clip(99)}, np.ones(150, dtype=bool), None)


@pytest.mark.parametrize("argument", ["sample_weight", "clusters", "yerr"])
def test_arguments_by_row(argument):
    rng = np.random.default_rng(0)
    X, y, values = rng.normal(size=(200, 2)), rng.normal(size=200), rng.integers(1, 40, 200) / 100
    for wrong, message in [("site", "is the name 'site'"), ({"site": values}, "is a dict")]:
        with pytest.raises(ValueError, match=f"{argument} {message}"):
            EIVRegression().fit(X, y, **{argument: wrong})
    right = EIVRegression().fit(X[20:], y[20:], **{argument: values[20:]})
    y[:20] = values[:20] = np.nan
    np.testing.assert_allclose(EIVRegression().fit(X, y, **{argument: values}).stderr_, right.stderr_)
