"""The call decides the method, checks only warn, and one result serves every way in."""

import errno
import pickle
import warnings
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from store_models import calls, survey

import eivomp
from eivomp import (
    BayesianEIVRegression,
    DebiasedEIVRegression,
    DetectionLimit,
    EIVLogisticRegression,
    EIVPoissonRegression,
    EIVRegression,
    EIVWarning,
    ErrorBars,
    MUSelector,
    NoiseCovariance,
    Validation,
    compare,
    regress,
)
from eivomp._design.compiled.loading import run_compiled
from eivomp._results.format import SCHEMA

pytestmark = [
    pytest.mark.filterwarnings("ignore::eivomp.EIVWarning"),
    pytest.mark.usefixtures("short_chains"),
]
KINDS = [getattr(eivomp, name) for name in eivomp.__all__ if hasattr(getattr(eivomp, name), "fit")]
SURVEY = pd.DataFrame(survey())
CALLS = calls()


# Each design breaks one assumption by an amount `fault`.
def bent_under_a_limit(rng, fault):
    u = rng.normal(size=1000)
    data = {"y": u + 0.6 * fault * u**2 + rng.normal(size=1000), "x": np.maximum(np.exp(u), 0.5)}
    return regress("y ~ np.log(x)", data, DetectionLimit({"x": 0.5}))


def recall_bias(rng, fault):
    x, e, w = rng.normal(size=(3, 400))
    data = {"y": x + e, "w": x + 0.6 * fault * e + w, "x": np.where(np.arange(400) < 120, x, np.nan)}
    return regress("y ~ x", data, Validation({"x": "w"}))


def rough_error_bars(rng, fault, family="linear"):
    x, w, e = rng.normal(size=(3, 600))
    bars = 0.7 * np.sqrt(1 - fault + fault * rng.chisquare(1, 600))
    y = x + 0.3 * e if family == "linear" else x > rng.logistic(size=600)
    return regress(
        "y ~ z", {"y": y, "z": x + 0.7 * w, "bar": bars}, ErrorBars(), xerr={"z": "bar"}, family=family
    )


def weak_confounders(rng, fault):
    controls = rng.normal(size=(400, 100))
    index = 0.1 * fault * controls.sum(axis=1)
    X = np.c_[index + rng.normal(size=400), controls]
    Z = X + 0.1 * rng.normal(size=X.shape)
    return DebiasedEIVRegression(NoiseCovariance(0.01), targets=[0]).fit(Z, index + rng.normal(size=400))


def missing_by_y(rng, fault):
    x = rng.lognormal(0, 0.5, 300)
    y = x + rng.normal(size=300)
    return regress("y ~ x", {"y": y, "x": np.where(rng.random(300) < 0.2 + 0.4 * fault * (y > 1), np.nan, x)})


# With the code of its check, and the constant whose new value turns that check off.
DESIGNS = {
    "limit": (
        bent_under_a_limit,
        "complete_cases",
        "_inference.diagnostics.complete_rows.FEWEST_FOR_A_TEST",
        np.inf,
    ),
    "substudy": (recall_bias, "differential_error", "_inference.imputation.uncertain.FALSE_ALARM_LEVEL", 0),
    "bars": (rough_error_bars, "error_bars", "_inference.diagnostics.error_bars.FALSE_ALARM_LEVEL", 0),
    "logistic bars": (
        lambda rng, fault: rough_error_bars(rng, fault, "logistic"),
        "error_bars",
        "_inference.glm.score.FALSE_ALARM_LEVEL",
        0,
    ),
    "controls": (
        weak_confounders,
        "omitted_controls",
        "_selection.debiased.double_selection.HAUSMAN_Z",
        np.inf,
    ),
}


def codes(fit):
    return [found.code for found in fit.diagnostics_]


@pytest.mark.parametrize("name", DESIGNS)
def test_all_samples_have_one_plan_though_a_check_fires_in_some(name):
    design, code, *_ = DESIGNS[name]
    fits = [design(np.random.default_rng(seed), fault) for seed, fault in enumerate(np.linspace(0, 1, 20))]
    assert len({fit.plan_ for fit in fits}) == 1
    assert {code in codes(fit) for fit in fits} == {True, False}


def test_missing_values_are_one_entry_of_the_plan():
    plans = {missing_by_y(np.random.default_rng(seed), seed / 20).plan_ for seed in range(20)}
    assert [plan.missing for plan in plans] == ["impute"]


@pytest.mark.parametrize("name", DESIGNS)
def test_a_check_changes_no_number(name, monkeypatch):
    design, code, constant, never = DESIGNS[name]
    checked = design(np.random.default_rng(0), 1)
    monkeypatch.setattr(f"eivomp.{constant}", never)
    unchecked = design(np.random.default_rng(0), 1)
    assert code in codes(checked) and code not in codes(unchecked)
    assert_array_equal(checked.params_, unchecked.params_)
    assert_array_equal(checked.vcov_, unchecked.vcov_)


@pytest.mark.parametrize("name", CALLS)
def test_every_route_has_its_parameters_plan_and_warnings(name):
    formula, correction, options = CALLS[name]
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = regress(formula, SURVEY, correction, **options)
    assert [(w.message.code, str(w.message)) for w in caught] == [
        (d.code, d.message) for d in fit.diagnostics_
    ]
    assert fit.plan_.reason in " ".join(str(fit.summary()).split())
    assert fit.plan_.method == options.get("method", "auto")

    has_intercept = "absorb" not in options and "0 +" not in formula
    names = [*fit.coef_.index, *["(intercept)"] * has_intercept]
    assert list(fit.params_.index) == list(fit.vcov_.index) == list(fit.vcov_.columns) == names
    table = fit.summary().to_frame()
    assert_allclose(fit.params_[table.index], table["corrected"])
    assert_allclose(np.diag(fit.vcov_.loc[table.index, table.index]), table["std err"] ** 2)
    again = pickle.loads(pickle.dumps(fit))
    assert (again.plan_, again.diagnostics_) == (fit.plan_, fit.diagnostics_)


@pytest.mark.parametrize(
    "name", ["y, bars", "ill, product", "visits, substudy", "y, replicates", "targets", "absorb"]
)
def test_a_result_holds_no_rows(name):
    formula, correction, options = CALLS[name]
    small, large = (
        pickle.dumps(regress(formula, pd.DataFrame(survey(n)), correction, **options)) for n in (300, 3000)
    )
    assert len(large) < len(small) + 2700 / 2  # half a byte for each further row


@pytest.mark.parametrize("kind", KINDS)
def test_every_class_has_a_plan_and_keeps_its_warnings(kind):
    with pytest.raises(NotFittedError):
        kind().plan_  # noqa: B018
    with pytest.warns(EIVWarning, match=r"\[empty_column\]$"):
        model = kind().fit(SURVEY[["x", "c"]].assign(one=1), 1 * (SURVEY["y"] > 0))
    assert "empty_column" in codes(model) and model.plan_.missing is None
    if hasattr(model, "coef_"):
        assert_array_equal(model.params_, [*model.coef_, model.intercept_])


def test_the_covariance_of_the_intercept_follows_a_shift_of_a_column():
    for kind, y in [
        (EIVLogisticRegression, "ill"),
        (EIVPoissonRegression, "visits"),
        (BayesianEIVRegression, "y"),
    ]:
        plain, shifted = (
            kind(NoiseCovariance(0.1)).fit(SURVEY[["x", "c"]] + [shift, 0], SURVEY[y]) for shift in (0, 3)
        )
        change = np.array([[1, 0, 0], [0, 1, 0], [-3, 0, 1]])
        assert_allclose(shifted.vcov_, change @ plain.vcov_.to_numpy() @ change.T, rtol=1e-4, atol=1e-9)


def test_the_schema_names_every_field():
    for kind, codecs in SCHEMA.items():
        assert set(codecs) == (
            {field.name for field in fields(kind)} if is_dataclass(kind) else {"size", "labels"}
        )


def test_a_bayesian_fit_is_compared_by_its_posterior():
    model = BayesianEIVRegression().fit(SURVEY[["x", "c", "d"]], SURVEY["y"])
    table = compare({"bayes": model, "plain": regress("y ~ x + c", SURVEY)}).to_frame()
    assert_allclose(table["bayes"][["coef", "std err"]][:3], np.c_[model.coef_, model.stderr_])
    assert table["bayes", "p"].isna().all() and np.isnan(table["plain", "coef"]["d"])


@pytest.mark.parametrize("outcome", ["y", "ill", "visits"])
def test_the_uncorrected_fit_has_missing_values_at_the_means(outcome):
    formula, _, options = CALLS[f"{outcome}, gaps by y"]
    fit = regress(formula, SURVEY, weights="w", **options)
    recorded = SURVEY.dropna(subset="gaps_by_y")
    filled = SURVEY.fillna({"gaps_by_y": np.average(recorded["gaps_by_y"], weights=recorded["w"])})
    table = fit.summary().to_frame()
    assert_allclose(table["uncorrected"], regress(formula, filled, weights="w", **options).params_, rtol=1e-6)
    assert table["missing"]["gaps_by_y"] == pytest.approx(SURVEY["gaps_by_y"].isna().mean())


@pytest.mark.parametrize("kind", [kind for kind in KINDS if hasattr(kind, "score")])
def test_a_score_checks_its_weights_as_a_fit_does(kind):
    X, y = SURVEY[["x", "c"]], 1 * (SURVEY["y"] > 0)
    model = kind().fit(X, y)
    for weights in (SURVEY["w"][::-1], -SURVEY["w"], 0 * SURVEY["w"], SURVEY["w"].to_numpy()[1:]):
        with pytest.raises(ValueError, match="sample_weight"):
            model.score(X, y, weights)


def test_a_tolerance_past_the_solvers_range_is_not_called_too_small():
    with pytest.raises(ValueError, match="lower any tolerance"):
        MUSelector(mu=1e16, tau=0).fit(SURVEY[["x", "c"]], SURVEY["y"])


def double(x):
    return 2 * x


def test_a_loop_runs_when_its_cache_cannot_be_written(monkeypatch):
    def full_disk(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.Cache.save_overload", full_disk)
    assert run_compiled(double, 2.0) == 4


def test_no_bar_reaches_a_pipe(capsys, monkeypatch):
    monkeypatch.setattr("eivomp._common.messages.PROGRESS_DELAY", 0)
    X, y = SURVEY[["x", "c", "d"]], SURVEY["y"]
    BayesianEIVRegression().fit(X, y)
    EIVRegression().fit(X, y)
    assert capsys.readouterr().err == ""
    DebiasedEIVRegression(verbose=True).fit(X, y)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("3/3 targets")


def test_a_target_without_an_estimate_given_all_the_controls_is_warned_of():
    X = np.random.default_rng(0).normal(size=(200, 101))
    X[:, 0] = X[:, 1:100].mean(axis=1)
    assert "collinear" in codes(DebiasedEIVRegression(targets=[0]).fit(X[:, :100], X[:, 1] + X[:, 100]))


def test_fixed_effects_use_up_rows():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 46))).add_prefix("v")
    assert regress("v0 ~ .", data, targets="v1").plan_.selection == "all controls"
    paired = regress("v0 ~ .", data.assign(pair=data.index // 2), targets="v1", absorb="pair")
    assert paired.plan_.selection == "double selection"
