"""Missing values: the plan's rule, the draws, `impute` and `pool`. Each tolerance is four standard errors."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from eivomp import (
    DebiasedEIVRegression,
    EIVLogisticRegression,
    EIVRegression,
    EIVWarning,
    ErrorBars,
    ModOMP,
    NoiseCovariance,
    Reliability,
    SparseEIVRegression,
    impute,
    pool,
    regress,
)

pytestmark = pytest.mark.filterwarnings("ignore:The complete rows disagree")


def table(n=300, seed=0):
    """A skewed x, a factor g and a column c, with a third of x missing by y."""
    rng = np.random.default_rng(seed)
    c, e = rng.normal(size=(2, n))
    x = rng.gamma(3, 0.5, n) + c / 3 - 1.5
    g = rng.choice(list("abc"), n)
    y = x + (g == "b") + c + e
    return pd.DataFrame(dict(y=y, x=np.where(rng.random(n) < expit(y / 2 - 1), np.nan, x), g=g, c=c, true=x))


def is_near(fit, truth):
    return (np.abs(fit.coef_[list(truth)] - list(truth.values())) < 4 * fit.stderr_[list(truth)]).all()


@pytest.mark.parametrize("family", ["linear", "logistic", "poisson"])
def test_a_product_with_noise_and_a_factor_missing_by_the_outcome(family):
    rng = np.random.default_rng(1)
    x, is_b = rng.normal(size=2500), rng.random(2500) < 0.4
    predictor = 0.2 * x + is_b * (0.6 * x - 0.3)
    y = {
        "linear": rng.normal(predictor),
        "logistic": rng.logistic(predictor) > 0,
        "poisson": rng.poisson(np.exp(predictor)),
    }
    data = pd.DataFrame(
        {"y": 1 * y[family], "x": x + 0.4 * rng.normal(size=2500), "g": np.where(is_b, "b", "a")}
    )
    data["g"] = data["g"].mask(rng.random(2500) < np.where(data["y"] > 0, 0.4, 0.1))
    fit = regress("y ~ x * g", data, NoiseCovariance({"x": 0.16}), family=family)
    assert fit.plan_.missing == "impute" and is_near(fit, {"x": 0.2, "g[T.b]": -0.3, "x:g[T.b]": 0.6})
    assert np.isfinite(pickle.loads(pickle.dumps(fit)).predict(data)).all()


@pytest.mark.parametrize("correction", [Reliability({"x": 0.77}), ErrorBars()], ids=repr)
def test_noise_in_the_incomplete_variable(correction):
    rng = np.random.default_rng(2)
    data = table(2000).assign(bar=rng.uniform(0.3, 0.7, 2000))
    data["x"] += data["bar"] * rng.normal(size=2000)
    data["bar"] = data["bar"].where(data["x"].notna(), 0)  # which must count for nothing
    fit = regress(
        "y ~ x + g + c", data, correction, xerr={"x": "bar"} if isinstance(correction, ErrorBars) else None
    )
    assert is_near(fit, {"x": 1, "c": 1}) and abs(fit.uncorrected_coef_["x"] - 1) > 4 * fit.stderr_["x"]


def test_the_seed_decides_the_result_to_within_its_monte_carlo_error():
    first, again, other = (regress("y ~ x + c", table(), random_state=seed) for seed in (1, 1, 2))
    assert first.params_.equals(again.params_) and not first.params_.equals(other.params_)
    assert (np.abs(first.coef_ - other.coef_) < 4 * np.sqrt(2) * 0.1 * first.stderr_).all()


def test_an_auxiliary_column_restores_the_information():
    data = table().assign(proxy=lambda d: np.exp(d["true"]).mask((d.index < 5) & d["x"].notna()))
    fits = [regress("y ~ x + c", data, auxiliary=names) for names in (None, "proxy")]
    plain, helped = (fit.summary().to_frame()["FMI"]["x"] for fit in fits)
    assert helped < 0.1 < plain


def test_a_near_copy_that_is_missing_in_the_same_rows_biases_nothing():
    data = table(1500).assign(copy=lambda d: np.exp(d["x"]))
    assert is_near(regress("y ~ x + g + c", data, auxiliary="copy"), {"x": 1, "c": 1})


def test_a_variable_of_clusters_is_drawn_once_for_each():
    data = table(400).assign(school=np.arange(400) // 5)
    size = data.groupby("school")["c"].transform("first")
    data["size"] = size.mask((data["school"] % 4 == 0) | (data.index % 7 == 0))
    for frame in impute("y ~ size + g", data, m=2, clusters="school"):
        assert (frame.groupby("school")["size"].nunique(dropna=False) == 1).all()
        assert frame["size"][data["school"] % 4 > 0].equals(size[data["school"] % 4 > 0])


@pytest.mark.parametrize(
    "kind", [EIVRegression, SparseEIVRegression, DebiasedEIVRegression, ModOMP, EIVLogisticRegression]
)
def test_every_class_drops_and_imputes(kind):
    data = table()
    X, y = data[["x", "c"]], data["y"] > 0 if kind is EIVLogisticRegression else data["y"]
    complete = X["x"].notna()
    dropped = kind(missing="drop").fit(X, y)
    assert_allclose(dropped.vcov_, kind().fit(X[complete], y[complete]).vcov_)
    imputed = kind(missing="impute").fit(X, y)
    assert (dropped.plan_.missing, imputed.plan_.missing) == ("drop", "impute")
    assert imputed.stderr_[1] < dropped.stderr_[1]


@pytest.mark.parametrize(("n", "p", "plan"), [(100, 5, "impute"), (100, 60, "fiml"), (60_000, 5, "fiml")])
def test_the_shape_decides_the_treatment(n, p, plan):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    y = 3 * X[:, 0] + rng.normal(size=n)
    X[:10, 0] = np.nan
    assert SparseEIVRegression().fit(X, y).plan_.missing == plan


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "mean"}, "missing is 'mean'"),
        ({"missing": "fiml", "family": "poisson"}, 'cannot use missing="fiml"'),
        ({"missing": "drop", "auxiliary": "true"}, 'auxiliary cannot be used with missing="drop"'),
        ({"auxiliary": "tru"}, "auxiliary names 'tru'"),
        ({"auxiliary": "id"}, "'id' has 300 levels"),
        ({"random_state": "a"}, "random_state is 'a'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        regress("y ~ x", table().assign(id=lambda d: "p" + d.index.astype(str)), **options)


def test_a_range_without_a_record_is_reported():
    data = table().assign(x=lambda d: d["true"].where(d["c"] > -1))
    with pytest.warns(EIVWarning, match="'x' is recorded only where column 'c' is from -0.9"):
        regress("y ~ x + c", data)


def test_the_draws_warn_if_they_do_not_settle(monkeypatch):
    monkeypatch.setattr("eivomp._inference.imputation.fit.MOST_TABLES", 30)
    data = table().assign(x=lambda d: d["true"].where(d.index < 30))
    with pytest.warns(EIVWarning, match="After 30 imputations, the Monte Carlo error is still"):
        regress("y ~ x + c", data)


@pytest.mark.parametrize("kind", [pd.DataFrame.convert_dtypes, pl.from_pandas, pa.table])
def test_impute_fills_only_the_gaps_and_keeps_the_types(kind):
    data = table().assign(g=lambda d: d["g"].mask(d.index % 9 == 0), y=lambda d: d["y"].mask(d.index < 10))
    given = kind(data)
    frames = impute("y ~ x + g + c", given, m=2)
    assert type(frames[0]) is type(given)
    first, second, before = (pa.table(frame) for frame in [*frames, given])
    assert first.schema.types == before.schema.types and first != second
    first = first.to_pandas()
    assert first[10:].notna().all(axis=None) and first["x"].dropna().isin(data["x"]).all()
    assert all(list(first[name][data[name].notna()]) == list(data[name].dropna()) for name in "xg")
    assert first[:10].isna().equals(data[:10].isna())


def test_pool_follows_rubins_rules_for_each_library():
    formula = "y ~ x + g + c"
    frames = impute(formula, table(), m=8)
    fits = [smf.ols(formula, frame).fit() for frame in frames]
    pooled = pool(fits)
    estimates = pd.DataFrame([fit.params for fit in fits])
    assert_allclose(pooled.params_, estimates.mean())
    assert_allclose(pooled.vcov_, sum(fit.cov_params() for fit in fits) / 8 + estimates.cov() * 9 / 8)
    assert pooled.test("g").df == 2
    assert_allclose(pooled.test("x = 0").pvalue, pooled.summary().to_frame()["p"]["x"])
    assert_allclose(pickle.loads(pickle.dumps(pooled)).conf_int(), pooled.conf_int())

    clustered = (
        smf.ols(formula, frame).fit("pinv", "cluster", {"groups": frame["g"].factorize()[0]}, True)
        for frame in frames
    )
    by_clusters = pool(clustered).summary().to_frame().loc["x"]
    assert (
        by_clusters["high"] - by_clusters["estimate"] > 4.3 * by_clusters["std err"]
    )  # 2 degrees of freedom
    assert list(pool(regress(formula, frame, targets="x") for frame in frames[:2]).params_.index) == ["x"]

    ours = pool(regress(formula, frame) for frame in frames)
    assert_allclose(ours.params_["x"], pooled.params_["x"])
    as_lifelines = (
        SimpleNamespace(params_=fit.params, variance_matrix_=fit.cov_params(), standard_errors_=fit.bse)
        for fit in fits
    )
    assert_allclose(pool(as_lifelines).vcov_, pooled.vcov_)
    for bad, message in [
        (fits[:1], "at least 2"),
        (fits[:1] * 2, "the same"),
        ([fits[0], regress("y ~ c", table())], "differ"),
    ]:
        with pytest.raises(ValueError, match=message):
            pool(bad)
