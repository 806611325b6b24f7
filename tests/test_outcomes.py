"""Binary and count outcomes: what they must equal, and that they never fail quietly."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import root
from scipy.special import expit
from sklearn import config_context
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from eivomp import EIVLogisticRegression, EIVPoissonRegression, ErrorBars, NoiseCovariance, Reliability
from eivomp.plots import plot_coefficients, plot_path, plot_sensitivity
from eivomp.simulate import make_regression

pytestmark = pytest.mark.usefixtures("short_chains")
KINDS = [EIVLogisticRegression, EIVPoissonRegression]


def outcome(kind, n=800, p=3, missing=0.0, size=1.0):
    rng = np.random.default_rng(0)
    draw = make_regression(n, p, coef=size * np.array([1, -1, 0.7]), noise_sd=0.4, missing=missing, seed=rng)
    y = rng.logistic(draw.y) > 0 if kind is EIVLogisticRegression else rng.poisson(np.exp(draw.y / 2))
    return draw.Z, y


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_uncorrected_is_the_ordinary_fit(kind, weighted, center):
    Z, y = outcome(kind)
    Z = Z * [1, 30, 0.1] + [0.5, 10, 0]
    weights = np.random.default_rng(1).uniform(0, 2, len(y)) if weighted else None
    exact = dict(solver="newton-cholesky", tol=1e-12, fit_intercept=center)
    peer = (
        LogisticRegression(C=1e300, **exact)
        if kind is EIVLogisticRegression
        else PoissonRegressor(alpha=0, **exact)
    )
    peer.fit(Z, y, sample_weight=weights)
    model = kind(fit_intercept=center).fit(Z, y, sample_weight=weights)
    assert_allclose(
        np.append(model.coef_, model.intercept_),
        np.append(peer.coef_, peer.intercept_),
        rtol=1e-7,
        atol=1e-12,
    )


def test_exposure_is_an_offset():
    Z, y = outcome(EIVPoissonRegression)
    years = np.random.default_rng(1).uniform(0.5, 4, len(y))
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12).fit(
        Z, y / years, sample_weight=years
    )
    model = EIVPoissonRegression().fit(Z, y, exposure=years)
    assert_allclose(model.predict(Z, exposure=years), years * peer.predict(Z), rtol=1e-7)
    assert_allclose(model.score(Z, y, exposure=years), peer.score(Z, y / years, years), rtol=1e-6)
    for bad in (0 * years, -years, years[1:]):
        with pytest.raises(ValueError, match="exposure"):
            model.fit(Z, y, exposure=bad)


def test_a_column_tied_only_to_the_exposure_is_not_selected():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 50))
    years = np.exp(X[:, 0])
    y = rng.poisson(years * np.exp(0.4 * X[:, 1]))
    assert list(EIVPoissonRegression(select=True).fit(X, y, exposure=years).support_) == [1]


def test_the_logistic_fit_solves_the_published_equations():
    Z, y = outcome(EIVLogisticRegression)
    noise = 0.12 * np.eye(3) + 0.04

    def score(theta):
        delta = Z + np.outer(y, noise @ theta[1:])
        return (y - expit(theta[0] + delta @ theta[1:] - theta[1:] @ noise @ theta[1:] / 2)) @ np.c_[
            np.ones(800), delta
        ]

    model = EIVLogisticRegression(NoiseCovariance(noise)).fit(Z, y)
    assert_allclose([model.intercept_, *model.coef_], root(score, [0, 1, -1, 0.7], tol=1e-12).x, rtol=1e-6)


@pytest.mark.parametrize("select", [False, True])
@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("kind", KINDS)
def test_units_order_and_storage_do_not_matter(kind, missing, select):
    Z, y = outcome(kind, p=6, missing=missing)
    rng = np.random.default_rng(1)
    units, rows, order = 10 ** rng.uniform(-5, 5, 6), rng.permutation(800), rng.permutation(6)
    expected = kind(NoiseCovariance(0.16), select=select).fit(Z, y)
    moved = ((Z + 1000) * units)[rows][:, order]
    model = kind(NoiseCovariance(0.16 * units[order] ** 2), select=select)
    model = pickle.loads(pickle.dumps(model.fit(sparse.csr_array(moved) if select else moved, y[rows])))
    assert_allclose(model.conf_int() * units[order, None], expected.conf_int()[order], atol=1e-4)
    assert_allclose(model.predict(moved) * 1.0, expected.predict(Z)[rows], rtol=1e-4)
    with_bars = kind(ErrorBars(), select=select).fit(Z, y, xerr=0.4 + 0 * Z)
    assert_allclose(with_bars.conf_int(), expected.conf_int(), atol=1e-6)


def test_any_two_labels_and_which_is_the_event():
    Z, y = outcome(EIVLogisticRegression)
    expected = EIVLogisticRegression(Reliability(0.86)).fit(Z, y)
    model = EIVLogisticRegression(Reliability(0.86)).fit(
        Z, pd.Series(np.where(y, "dead", "living"), dtype="category")
    )
    assert_allclose(model.coef_, -expected.coef_)
    assert list(model.classes_) == ["dead", "living"] and np.array_equal(
        model.predict(Z) == "dead", expected.predict(Z)
    )
    assert_allclose(model.summary().to_frame()["odds ratio"][:3], np.exp(model.coef_))


def troubles(kind):
    Z, y = outcome(kind)
    dummy = np.c_[Z, (y == 0) & (np.arange(800) < 40)]
    rare = np.where(np.arange(800) % 100 == 0, 1, 0)
    rng = np.random.default_rng(0)
    wide = make_regression(1000, 50, noise_sd=0.5, seed=rng)
    cases = {
        "a dummy with no events": (dummy, y, None, "separated"),
        "the same, with noise": (dummy, y, NoiseCovariance([0.16, 0.16, 0.16, 0]), "separated"),
        "rare events": (Z, rare, NoiseCovariance(0.16), "Events are rare"),
        "too much noise": (Z, y, NoiseCovariance(1.1), "no root"),
        "a repeated column": (np.c_[Z, Z[:, 0]], y, None, "collinear"),
    }
    if kind is EIVLogisticRegression:
        cases["complete separation"] = (Z, Z[:, 0] > 0, NoiseCovariance(0.16), "separated")
    else:
        cases["huge counts"] = (
            wide.Z,
            rng.poisson(np.exp(wide.y.clip(max=30))),
            NoiseCovariance(0.25),
            "shrunk",
        )
    return [pytest.param(kind, *case, id=f"{kind.__name__}: {name}") for name, case in cases.items()]


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize(
    ("kind", "X", "y", "correction", "message"), [case for kind in KINDS for case in troubles(kind)]
)
def test_trouble_gives_a_finite_answer_and_a_warning(kind, X, y, correction, message):
    with pytest.warns(UserWarning, match=message):
        model = kind(correction).fit(X, y)
    assert np.isfinite(model.conf_int()[model.support_]).all() and np.isfinite(model.predict(X) * 1.0).all()
    assert message in " ".join(str(model.summary()).split())
    if X.shape[1] == 4 and message == "separated":  # no events at all is like half an event
        assert model.stderr_[3] > 1


def test_outcomes_of_the_wrong_kind_are_refused():
    Z, counts = outcome(EIVPoissonRegression)
    with pytest.raises(ValueError, match="y must be binary"):
        EIVLogisticRegression().fit(Z, counts)
    with pytest.raises(ValueError, match="y holds a negative value"):
        EIVPoissonRegression().fit(Z, counts - 1)


@pytest.mark.parametrize("correction", [None, Reliability(0.86), NoiseCovariance(0.16)], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_the_plots_draw(kind, correction):
    from matplotlib.figure import Figure

    model = kind(correction, select=True).fit(*outcome(kind, p=20))
    for plot in (plot_coefficients, plot_path, plot_sensitivity):
        assert plot(model, ax=Figure().subplots()).lines


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("amounts", [False, True])
@pytest.mark.parametrize("study", ["missing", "separated", "rare", "selected"])
def test_the_units_of_y_change_only_the_intercept(study, amounts):
    Z, y = outcome(EIVPoissonRegression, n=400, p=5, missing=0.1 * (study == "missing"))
    y = y * (np.random.default_rng(1).lognormal(size=400) if amounts else 1)
    y = y * (np.arange(400) < 8) if study == "rare" else y
    Z[:, 4] = (y == 0) & (np.arange(400) < 40) if study == "separated" else Z[:, 4]
    first, *others = (
        EIVPoissonRegression(NoiseCovariance([0.16] * 4 + [0]), select=study == "selected").fit(Z, unit * y)
        for unit in (1, 1e-7, 12345.6)
    )
    for model in others:
        assert_allclose(model.conf_int(), first.conf_int(), atol=1e-3)
        assert model.diagnostics_ == first.diagnostics_


@pytest.mark.parametrize("kind", KINDS)
def test_separation_names_its_column_and_spoils_no_other(kind):
    Z, y = outcome(kind)
    closed = np.arange(800) < 200
    with pytest.warns(UserWarning, match=r"in 200 row\(s\) it is predicted perfectly by column 3,") as caught:
        table = kind().fit(np.c_[Z, closed], y * ~closed).summary().to_frame()
    assert len(caught) == 1
    rest = kind().fit(Z[~closed], y[~closed]).summary().to_frame()
    assert_allclose(table["std err"].iloc[[0, 1, 2, 4]], rest["std err"], rtol=0.03)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("kind", KINDS)
def test_raw_powers_of_a_year_fit_as_centred_ones(kind, missing):
    Z, y = outcome(kind, missing=missing)
    year = np.random.default_rng(1).integers(1980, 2021, (800, 1)) * 1.0
    tables = [np.c_[Z, t, t**2, t**3] for t in (year, year - 2000)]
    raw, centred = (kind(NoiseCovariance([0.16] * 3 + [0] * 3), missing="drop").fit(X, y) for X in tables)
    assert_allclose(raw.conf_int()[[0, 1, 2, 5]], centred.conf_int()[[0, 1, 2, 5]], rtol=0.01)
    complete = ~np.isnan(Z).any(axis=1)
    predict = "predict" if kind is EIVPoissonRegression else "predict_proba"
    assert_allclose(
        getattr(raw, predict)(tables[0][complete]), getattr(centred, predict)(tables[1][complete]), rtol=0.01
    )


def test_ordered_labels_set_the_event_and_keep_the_metrics_right():
    Z, y = outcome(EIVLogisticRegression)
    labels = pd.Series(pd.Categorical.from_codes(1 * y, ["well", "ill"], ordered=True))
    model = pickle.loads(pickle.dumps(EIVLogisticRegression().fit(Z, labels)))
    assert_allclose(model.coef_, EIVLogisticRegression().fit(Z, y).coef_)
    assert model.event_ == "ill" and "The event is 'ill'" in str(model.summary())
    assert cross_val_score(model, Z, labels, scoring="roc_auc", cv=2).min() > 0.7 < model.score(Z, labels)
    with pytest.raises(ValueError, match="but the fit had 'ill', 'well'"):
        model.score(Z, y)
    with pytest.raises(ValueError, match="'No', 'no', 'yes'"):
        model.fit(Z[:3], ["yes", "no", "No"])


# Before 1.8, scikit-learn's default scorer passes a Pipeline no metadata of its last step.
ROUTES_THROUGH_PIPELINES = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)


@pytest.mark.parametrize("piped", [False, True])
def test_a_score_never_compares_counts_with_rates(piped):
    Z, y = outcome(EIVPoissonRegression)
    days = np.random.default_rng(1).integers(0, 50, 800)
    counts = y * days
    model = make_pipeline(StandardScaler(), EIVPoissonRegression()) if piped else EIVPoissonRegression()

    def scores(name):
        return cross_val_score(model, Z, counts, params={name: days}, cv=2)

    with config_context(enable_metadata_routing=True):
        if ROUTES_THROUGH_PIPELINES or not piped:
            assert scores("exposure").min() > 0.2
        else:
            with pytest.warns(UserWarning, match="The score is NaN"):
                assert np.isnan(scores("exposure")).all()
    with pytest.warns(UserWarning, match="The score is NaN"):
        assert np.isnan(scores("eivpoissonregression__exposure" if piped else "exposure")).all()


def test_a_table_of_frequencies_is_told_that_weights_are_not_counts():
    X = np.repeat(np.arange(40), 2)[:, None]
    with pytest.warns(UserWarning, match="table of frequencies"):
        EIVLogisticRegression().fit(X, [0, 1] * 40, sample_weight=np.arange(80) + 10)


@pytest.mark.parametrize("kind", KINDS)
def test_error_bars_from_two_readings_or_from_the_value(kind):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 1))
    y = (
        rng.logistic(0.8 * x[:, 0]) > 0
        if kind is EIVLogisticRegression
        else rng.poisson(np.exp(0.8 * x[:, 0]))
    )
    first, second = x + rng.normal(size=(2, 20_000, 1))
    bars = np.abs(first - second) / 2
    with pytest.warns(UserWarning, match="few readings"):
        kind(ErrorBars()).fit((first + second) / 2, y, xerr=bars)
    model = kind(NoiseCovariance(np.mean(bars**2))).fit((first + second) / 2, y)  # the warning's remedy
    assert abs(model.coef_[0] - 0.8) < 4 * model.stderr_[0]
    z = (x + 5) * (1 + 0.1 * rng.normal(size=x.shape))
    with pytest.warns(UserWarning, match="function of the recorded"):
        kind(ErrorBars()).fit(z, y, xerr=0.1 * z)
