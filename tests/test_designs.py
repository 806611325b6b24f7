"""Weights, clusters, error bars and weak instruments: against other software, and against what they must equal."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import chi2
from sklearn import config_context
from sklearn.base import clone
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from eivomp import (
    BayesianEIVRegression,
    CorrectedLasso,
    CovariateCovariance,
    DebiasedEIVRegression,
    EIVRegression,
    ErrorBars,
    Instruments,
    MissingRate,
    ModOMP,
    MUSelector,
    NoiseCovariance,
    Reliability,
    SparseEIVRegression,
)
from eivomp.datasets import load_card
from eivomp.simulate import make_regression

pytestmark = pytest.mark.usefixtures("short_chains")
KINDS = [EIVRegression, ModOMP, SparseEIVRegression, DebiasedEIVRegression]
CARD = load_card(as_frame=True)
DESIGNS = {
    "plain": {},
    "weights": {"sample_weight": CARD.frame["weight"]},
    "clusters": {"clusters": CARD.frame.filter(like="reg66").idxmax(axis=1)},
}
DESIGNS["both"] = DESIGNS["weights"] | DESIGNS["clusters"]
# The coefficient of educ, and its standard error: from R's eivtools 0.1-8, and from linearmodels 7.1.
REFERENCES = {
    "plain": [(0.09225992, 0.004534943), (0.1315038, 0.05414362)],
    "weights": [(0.09160990, 0.004908508), (0.1578177, 0.05785207)],
    "clusters": [(0.09225992, 0.007480313), (0.1315038, 0.04607306)],
    "both": [(0.09160990, 0.008717720), (0.1578177, 0.08773833)],
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("design", DESIGNS)
def test_card_agrees_with_other_software(design, monkeypatch):
    # Both packages use the factor G / (G − 1). The page on clusters holds CR2 to its textbook form.
    monkeypatch.setattr("eivomp._inference.sandwich.clusters.SMALL_CLUSTER_LEVERAGE", np.inf)
    models = [
        EIVRegression(Reliability({"educ": 0.9})).fit(CARD.data, CARD.target, **DESIGNS[design]),
        EIVRegression(Instruments(["educ"])).fit(CARD.data, CARD.target, CARD.instruments, **DESIGNS[design]),
    ]
    for model, (coef, stderr) in zip(models, REFERENCES[design]):
        assert_allclose(model.coef_[0], coef, rtol=1e-6)
        assert_allclose(model.stderr_[0], stderr, rtol=0.003)


@pytest.mark.filterwarnings("ignore:The instruments are weak")
@pytest.mark.parametrize(
    ("names", "ends"),
    [(["nearc4"], [0.02813006, 0.2812486]), (["nearc2", "nearc4"], [0.05262382, 0.3551548])],
)
def test_anderson_rubin_inverts_the_score_test(names, ends):
    """`ends` invert statsmodels' Wald test, which is close to the score test on so many rows."""
    model = EIVRegression(Instruments(["educ"])).fit(CARD.data, CARD.target, CARD.frame[names])
    (found,) = pickle.loads(pickle.dumps(model)).anderson_rubin()
    assert_allclose(found, ends, rtol=0.01)
    clean = CARD.data.drop(columns="educ").assign(one=1).to_numpy(float)
    for end in found:
        both = np.c_[CARD.target - end * CARD.data["educ"], CARD.frame[names]]
        left = both - clean @ np.linalg.lstsq(clean, both)[0]
        terms = left[:, :1] * left[:, 1:]
        covariance = terms.T @ terms * len(clean) / np.subtract(*clean.shape)
        statistic = terms.sum(axis=0) @ np.linalg.solve(covariance, terms.sum(axis=0))
        assert_allclose(statistic, chi2.ppf(0.95, len(names)), rtol=1e-5)
    printed = " ".join(str(model.summary()).split())
    assert ("Anderson-Rubin" in printed) == ("Hansen's J" in printed) == (len(names) == 2)


@pytest.mark.filterwarnings("ignore:The instruments are weak")
@pytest.mark.parametrize(
    "model",
    [ModOMP(n_nonzero_coefs=15), SparseEIVRegression(keep=["educ"]), DebiasedEIVRegression(targets=["educ"])],
    ids=repr,
)
def test_anderson_rubin_after_selection(model):
    model.set_params(correction=Instruments(["educ"], paired=True)).fit(
        CARD.data, CARD.target, CARD.instruments
    )
    ((low, high),) = model.anderson_rubin()
    assert 0 < low < model.coef_[0] < high < 0.4
    with pytest.raises(ValueError, match="exactly one column has instruments"):
        model.set_params(correction=None).fit(CARD.data, CARD.target).anderson_rubin()


def study(missing=0.0, n=400, p=8):
    rng = np.random.default_rng(0)
    draw = make_regression(
        n, p, coef=[3, -2, 1.5], noise_sd=0.4, missing=missing, error_sd=0.5, instruments="paired", seed=rng
    )
    given = {
        "sample_weight": rng.integers(0, 4, n),
        "clusters": rng.integers(0, 60, n),
        "xerr": rng.uniform(0.2, 0.55, (n, p)) + 0 * draw.Z,
        "yerr": rng.uniform(0.1, 0.5, n),
    }
    return draw, given


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("method", ["auto", "moments"])
@pytest.mark.parametrize(
    "correction",
    [
        None,
        Reliability(0.86),
        NoiseCovariance(0.16),
        CovariateCovariance(1.0),
        Instruments(paired=True),
        MissingRate(0.1),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_weights_give_the_coefficients_of_repeated_rows(correction, method, missing):
    draw, given = study(missing)
    counts = given["sample_weight"]
    repeated = np.repeat(np.arange(400), counts)
    U = draw.instruments if isinstance(correction, Instruments) else None
    # A stated variance meets the divisor n − 1, which no weights without a scale can match.
    model = EIVRegression(correction, method=method, fit_intercept=not hasattr(correction, "cov"))
    model.set_params(
        missing="fiml" if method == "auto" else "auto"
    )  # imputation would give each copy its own draw
    copies = (draw.Z[repeated], draw.y[repeated], None if U is None else U[repeated])
    expected = clone(model).fit(*copies, clusters=repeated)
    model.fit(draw.Z, draw.y, U, sample_weight=counts)
    assert_allclose([*model.coef_, model.intercept_], [*expected.coef_, expected.intercept_], atol=1e-5)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("kind", [*KINDS, BayesianEIVRegression])
def test_scale_order_and_zero_weights_do_not_matter(kind, missing):
    draw, given = study(missing)
    if kind is BayesianEIVRegression:
        del given["clusters"]
    before = pickle.dumps(given)
    expected = kind(ErrorBars()).fit(draw.Z, draw.y, **given)
    assert pickle.dumps(given) == before
    assert (np.abs(expected.coef_ - draw.coef) < 0.3).all()  # four standard errors
    rows = np.random.default_rng(1).permutation(np.flatnonzero(given["sample_weight"]))
    moved = {name: value[rows] for name, value in given.items()}
    moved["sample_weight"] = moved["sample_weight"] * 1e9
    model = kind(ErrorBars()).fit(draw.Z[rows], draw.y[rows], **moved)
    assert_allclose([model.coef_, model.stderr_], [expected.coef_, expected.stderr_], atol=1e-4)


@pytest.mark.parametrize("name", ["sample_weight", "clusters", "xerr", "yerr"])
@pytest.mark.parametrize("kind", [*KINDS, BayesianEIVRegression, CorrectedLasso, MUSelector])
def test_no_argument_is_ignored(kind, name):
    draw, given = study()
    model = kind(ErrorBars() if name == "xerr" else NoiseCovariance(0.16))
    if kind in (CorrectedLasso, MUSelector) or (kind, name) == (BayesianEIVRegression, "clusters"):
        with pytest.raises((TypeError, ValueError), match=f"cannot honour {name}"):
            model.fit(draw.Z, draw.y, **{name: given[name]})
    else:
        plain = kind(NoiseCovariance(0.16)).fit(draw.Z, draw.y)
        assert not np.allclose(
            model.fit(draw.Z, draw.y, **{name: given[name]}).stderr_[:3], plain.stderr_[:3], rtol=1e-4
        )


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("store", [np.float32, sparse.csr_array, lambda X: da.from_array(X, (150, 20))])
def test_weights_on_every_storage(store, missing):
    draw, given = study(missing, p=50)
    Z = draw.Z + 1000 * (np.arange(50) == 1)
    expected = SparseEIVRegression(ErrorBars()).fit(Z, draw.y, **given)
    assert_allclose(clone(expected).fit(store(Z), draw.y, **given).conf_int(), expected.conf_int(), atol=1e-3)


def test_copies_of_a_row_are_one_row():
    draw, _ = study()
    once = EIVRegression(Reliability(0.86)).fit(draw.Z, draw.y)
    rows = np.repeat(np.arange(400), 5)
    copied = clone(once).fit(draw.Z[rows], draw.y[rows], clusters=[("subject", i) for i in rows])
    assert_allclose(copied.stderr_, once.stderr_, rtol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_the_design_reaches_each_fold(kind):
    draw, given = study()
    rows = np.arange(80, 400)
    direct = kind(ErrorBars()).fit(
        draw.Z[rows], draw.y[rows], **{name: value[rows] for name, value in given.items()}
    )
    with config_context(enable_metadata_routing=True):
        model = (
            kind(ErrorBars())
            .set_fit_request(**dict.fromkeys(given, True))
            .set_score_request(sample_weight=True)
        )
        pipeline = make_pipeline(FunctionTransformer(), model)
        # The oldest scikit-learn that we accept cannot route weights through a Pipeline's own score.
        scorer = make_scorer(r2_score).set_score_request(sample_weight=True)
        folds = cross_validate(
            pipeline, draw.Z, draw.y, scoring=scorer, params=given, return_estimator=True, error_score="raise"
        )
        search = GridSearchCV(model, {"fit_intercept": [True]}, error_score="raise").fit(
            draw.Z, draw.y, **given
        )
    assert_allclose(folds["estimator"][0][-1].stderr_, direct.stderr_)
    assert_allclose(search.best_score_, folds["test_score"].mean())


@pytest.mark.parametrize("name", ["sample_weight", "clusters", "xerr", "yerr"])
def test_rows_that_disagree_are_refused(name):
    draw, given = study()
    X = pd.DataFrame(draw.Z)
    model = EIVRegression(ErrorBars() if name == "xerr" else None)
    with pytest.raises(ValueError, match=f"{name} has 399 entries"):
        model.fit(X, draw.y, **{name: given[name][1:]})
    with pytest.raises(ValueError, match=f"indexes of X and {name} disagree"):
        model.fit(X, draw.y, **{name: pd.DataFrame(given[name])[::-1]})


def test_bars_must_match_the_correction_and_the_values():
    draw, given = study()
    with pytest.raises(ValueError, match="ErrorBars, but there are none"):
        EIVRegression(ErrorBars()).fit(draw.Z, draw.y)
    with pytest.raises(ValueError, match="Set correction=ErrorBars"):
        EIVRegression().fit(draw.Z, draw.y, xerr=given["xerr"])
    with pytest.raises(ValueError, match="not fitted with ErrorBars"):
        EIVRegression().fit(draw.Z, draw.y).predict(draw.Z, xerr=given["xerr"])
    given["xerr"][5, 2] = np.nan
    with pytest.raises(ValueError, match="xerr is missing for values of column 2"):
        EIVRegression(ErrorBars()).fit(draw.Z, draw.y, xerr=given["xerr"])


@pytest.mark.parametrize("kind", KINDS)
def test_prediction_uses_the_new_bars(kind):
    rng = np.random.default_rng(0)
    X, xerr = rng.normal(size=(4000, 2)) + 5, rng.choice([0.1, 1.5], size=(4000, 2))
    Z, y = X + xerr * rng.normal(size=X.shape), X @ [1, -1] + 0.3 * rng.normal(size=4000)
    model = pickle.loads(pickle.dumps(kind(ErrorBars()).fit(Z, y, xerr=xerr)))
    assert_allclose(model.predict(Z, xerr=0 * xerr), model.predict(Z, clean=True), atol=1e-6)
    best = 0.09 + 2 * np.mean(xerr**2 / (1 + xerr**2))
    assert_allclose(np.mean((y - model.predict(Z, xerr=xerr)) ** 2), best, rtol=0.1)  # four standard errors
    assert np.mean((y - model.predict(Z)) ** 2) > 1.2 * best


@pytest.mark.parametrize("kind", KINDS)
def test_results_as_data(kind):
    draw, _ = study(0.1)
    model = kind(NoiseCovariance(0.16)).fit(pd.DataFrame(draw.Z, columns=list("hgfedcba")), draw.y)
    frame = model.summary().to_frame().loc[model.feature_names_in_[model.support_]]
    assert all(kind.kind in "fi" for kind in frame.dtypes)
    assert_array_equal(frame["corrected"], model.coef_[model.support_])
    assert_array_equal(frame["p"], model.pvalues_[model.support_])
    assert_allclose(frame["std err"] ** 2, model.covariance_.diagonal())
    assert np.isnan(np.delete(model.pvalues_, model.support_)).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_anderson_rubin_set_ignores_strata():
    """Centring within strata would make it a Wald test, which undercovers with few clusters."""
    clusters = CARD.frame["id"] % 24
    model = EIVRegression(Instruments(["educ"]))
    sets = [
        model.fit(CARD.data, CARD.target, CARD.instruments, clusters=clusters, strata=strata).anderson_rubin()
        for strata in (None, clusters // 4)
    ]
    assert_allclose(*sets)
