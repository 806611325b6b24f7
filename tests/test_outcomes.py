"""Binary and count outcomes: what they must equal, and that they never fail quietly."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import root
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from eivomp import EIVLogisticRegression, EIVPoissonRegression, ErrorBars, NoiseCovariance, Reliability
from eivomp.plots import plot_coefficients, plot_path, plot_sensitivity
from eivomp.simulate import make_regression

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
