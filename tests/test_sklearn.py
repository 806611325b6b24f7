"""The estimators behave as scikit-learn expects."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import eivomp
from eivomp import (
    BayesianEIVRegression,
    CorrectedLasso,
    CovariateCovariance,
    DebiasedEIVRegression,
    EIVLogisticRegression,
    EIVPoissonRegression,
    EIVRegression,
    EMLasso,
    Instruments,
    MissingRate,
    ModOMP,
    MUSelector,
    NoiseCovariance,
    RegressionCalibration,
    Reliability,
    SparseEIVRegression,
)
from eivomp.simulate import make_regression

pytestmark = pytest.mark.usefixtures("short_chains")
ESTIMATORS = [SparseEIVRegression, EIVRegression, ModOMP, CorrectedLasso, MUSelector, DebiasedEIVRegression]
# Ours are sampling weights, so selection counts their effective number of rows, and not their sum.
# test_designs.py shows that the coefficients on given columns are those of repeated rows.
EXCUSED = {
    f"check_sample_weight_equivalence_on_{kind}_data": "sampling weights" for kind in ("dense", "sparse")
}
DRAW = make_regression(
    300, 8, coef=[3, -2, 1], noise_sd=0.4, missing=0.05, error_sd=0.5, instruments="paired", seed=0
)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [
        *(kind() for kind in ESTIMATORS),
        EIVRegression(Reliability(0.9), method="fuller"),
        ModOMP(NoiseCovariance(1e-6)),
        BayesianEIVRegression(),
        EMLasso(),
        *(
            kind(select=select)
            for kind in (EIVLogisticRegression, EIVPoissonRegression)
            for select in (False, True)
        ),
        RegressionCalibration(),
        RegressionCalibration(Reliability(0.9)),
    ],
    ids=repr,
)
def test_check_estimator(estimator):
    results = check_estimator(estimator, on_fail=None, expected_failed_checks=EXCUSED)
    assert [
        (r["check_name"], r["exception"]) for r in results if r["status"] not in ("passed", "xfail")
    ] == []


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize(
    "correction",
    [
        NoiseCovariance(0.16, dof=50),
        Reliability({0: 0.8}),
        CovariateCovariance(1.0),
        MissingRate(0.05),
        Instruments(paired=True),
    ],
    ids=repr,
)
def test_clone_and_pickle(kind, correction):
    instruments = DRAW.instruments if isinstance(correction, Instruments) else None
    model = kind(correction).fit(DRAW.Z, DRAW.y, instruments)
    assert_array_equal(clone(model).fit(DRAW.Z, DRAW.y, instruments).coef_, model.coef_)
    stored = pickle.dumps(model)
    assert len(stored) < DRAW.Z.nbytes / 2, "a fitted model must not carry its training data"
    assert_array_equal(pickle.loads(stored).predict(DRAW.Z), model.predict(DRAW.Z))


@pytest.mark.parametrize("kind", [*ESTIMATORS, BayesianEIVRegression])
def test_pipeline(kind):
    pipeline = make_pipeline(StandardScaler(), kind(Reliability(0.85))).fit(DRAW.Z, DRAW.y)
    assert_allclose(
        pipeline.predict(DRAW.Z), kind(Reliability(0.85)).fit(DRAW.Z, DRAW.y).predict(DRAW.Z), atol=1e-4
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in eivomp.__all__ if hasattr(getattr(eivomp, name), "fit")])
def test_fitted_attributes_are_declared(name):
    """Editors and type checkers see only the attributes that a class annotates."""
    model = getattr(eivomp, name)().fit(pd.DataFrame(DRAW.Z).add_prefix("x"), 1 * (DRAW.y > 0))
    fitted = {key for key in vars(model) if not key.startswith("_")} - set(model.get_params())
    declared = {key for base in type(model).__mro__ for key in inspect.get_annotations(base)}
    assert "feature_names_in_" in fitted
    assert fitted - declared == set()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [EIVRegression, EIVLogisticRegression, EIVPoissonRegression])
def test_weights_are_routed_to_fit_and_score(kind):
    y, weights = 1 * (DRAW.y > 0), np.linspace(1, 3, 300)
    train, test = np.arange(200), np.arange(200, 300)
    with config_context(enable_metadata_routing=True):
        model = kind().set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        search = GridSearchCV(model, {"fit_intercept": [True]}, cv=[(train, test)], error_score="raise")
        search.fit(DRAW.Z, y, sample_weight=weights)
    direct = kind().fit(DRAW.Z[train], y[train], sample_weight=weights[train])
    assert_allclose(search.best_score_, direct.score(DRAW.Z[test], y[test], weights[test]))


def test_processes_change_no_effect():
    draw = make_regression(200, 40, 3, noise_sd=0.3, error_sd=1, instruments="paired", seed=0)
    alone, shared = (
        DebiasedEIVRegression(Instruments(paired=True), n_jobs=jobs).fit(draw.Z, draw.y, draw.instruments)
        for jobs in (None, 2)
    )
    assert_allclose(shared.conf_int(), alone.conf_int())


def test_grid_search_reaches_the_correction():
    grid = {"n_nonzero_coefs": [1, 3], "correction__cov": [0.1, 0.16]}
    search = GridSearchCV(ModOMP(NoiseCovariance(0.0)), grid, error_score="raise").fit(DRAW.Z, DRAW.y)
    assert search.best_params_["n_nonzero_coefs"] == 3
    assert search.best_estimator_.correction.cov == search.best_params_["correction__cov"]


@pytest.mark.parametrize("routing", [False, True])
def test_instruments_reach_each_fold(routing):
    with config_context(enable_metadata_routing=routing):
        model = EIVRegression(Instruments())
        model = model.set_fit_request(instruments=True) if routing else model
        folds = cross_validate(
            model, DRAW.Z, DRAW.y, params={"instruments": DRAW.instruments}, return_estimator=True
        )
    rows = np.arange(60, 300)
    direct = EIVRegression(Instruments()).fit(DRAW.Z[rows], DRAW.y[rows], DRAW.instruments[rows])
    assert_allclose(folds["estimator"][0].coef_, direct.coef_)
