"""Invariances, and one rule for any small input: finite coefficients, or an error of our own."""

import pickle
import pkgutil
import traceback
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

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
    ErrorBars,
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
# Hypothesis mixes in the constants of whichever of our modules are loaded. With all of them loaded, its examples do
# not depend on which tests ran before.
for module in pkgutil.walk_packages(eivomp.__path__, "eivomp."):
    with suppress(ImportError):  # of an extra
        import_module(module.name)

KINDS = [
    EIVRegression,
    ModOMP,
    SparseEIVRegression,
    CorrectedLasso,
    MUSelector,
    BayesianEIVRegression,
    DebiasedEIVRegression,
    EMLasso,
]
seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))


def make(kind, correction, **options):
    return kind(**options) if kind is EMLasso else kind(correction, **options)


@pytest.mark.parametrize("kind", KINDS)
@settings(seeded, max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    missing=st.sampled_from([0, 0.1]),
    powers=arrays(float, 6, elements=st.floats(-6, 6)),
    offset=st.floats(-1e7, 1e7),
    order=st.permutations(range(6)),
)
def test_units_offsets_and_order_do_not_matter(kind, seed, missing, powers, offset, order):
    design = dict(noise_sd=0.3, error_sd=0.5, missing=missing, columns="ar", correlation=0.4, seed=seed)
    draw = make_regression(150, 6, coef=[3, -2, 0, 1.5], **design)
    expected = make(kind, NoiseCovariance(0.09)).fit(draw.Z, draw.y)
    rows, units = np.random.default_rng(seed).permutation(150), 10**powers
    moved = ((draw.Z + offset) * units)[rows][:, order]
    model = make(kind, NoiseCovariance((0.09 * units**2)[order])).fit(moved, draw.y[rows] + offset)
    assert_allclose(model.coef_ * units[order], expected.coef_[order], atol=1e-4)
    assert_allclose(model.predict(moved) - offset, expected.predict(draw.Z)[rows], atol=1e-3)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("p", [6, 120])
def test_calibration_ignores_units_and_order(p, missing):
    Z = make_regression(80, p, noise_sd=0.3, missing=missing, columns="ar", correlation=0.7, seed=0).Z
    rng = np.random.default_rng(0)
    rows, order, units = rng.permutation(80), rng.permutation(p), 10 ** rng.uniform(-6, 6, p)
    expected = (RegressionCalibration(NoiseCovariance(0.09)).fit_transform(Z))[rows][:, order]
    moved = ((Z + 100) * units)[rows][:, order]
    cleaned = RegressionCalibration(NoiseCovariance(0.09 * units[order] ** 2)).fit_transform(moved)
    assert_allclose(cleaned / units[order] - 100, expected, atol=1e-4)


ORDINARY = st.sampled_from([0.0, 1.0, -1.0, 2.0, 0.5, np.nan]) | st.floats(-10, 10)
WILD = ORDINARY | st.sampled_from([1e7, 1e-7, 1e30, 1e-30, 1e55, 1e-55, 1e300, 5e-324]) | st.floats()


@st.composite
def problems(draw, kind):
    n, p = draw(st.integers(1, 14)), draw(st.integers(1, 5))
    numbers = draw(st.sampled_from([ORDINARY, ORDINARY, WILD]))
    rng = np.random.default_rng(draw(st.integers(0, 99)))

    def table(*shape):
        """Hypothesis's own arrays are mostly constant, so some have random entries mixed in."""
        return np.where(
            rng.random(shape) < draw(st.sampled_from([0, 0.8])),
            rng.normal(size=shape),
            draw(arrays(float, shape, elements=numbers)),
        )

    size = st.sampled_from([0, 1e-9, 0.1, 1, 1e9])
    correction = draw(
        st.none()
        | st.builds(NoiseCovariance, size, st.sampled_from([None, 3]))
        | st.builds(CovariateCovariance, size | size.map(lambda value: {0: value}))
        | st.builds(NoiseCovariance, size, with_y=st.sampled_from([-0.01, 0.5]))
        | st.builds(ErrorBars)
        | st.builds(Reliability, st.sampled_from([1e-9, 0.5, 1]))
        | st.builds(MissingRate, st.sampled_from([0, 0.3, 0.99]))
        | st.builds(Instruments, st.sampled_from([None, [0]]), st.booleans())
    )
    options = {
        EIVRegression: {"method": st.sampled_from(["auto", "moments", "fuller"])},
        ModOMP: {"n_nonzero_coefs": st.sampled_from([None, 1, 3, 20]), "standardize": st.booleans()},
        SparseEIVRegression: {
            "keep": st.sampled_from([None, [0]]),
            "max_nonzero_coefs": st.sampled_from([None, 1]),
        },
        CorrectedLasso: {
            "radius": st.sampled_from([None, 0, 1]),
            "standardize": st.booleans(),
            "max_iter": st.just(30),
        },
        BayesianEIVRegression: {"keep": st.sampled_from([None, [0]])},
        DebiasedEIVRegression: {"targets": st.sampled_from([None, [0]])},
        EIVLogisticRegression: {"select": st.booleans()},
        EIVPoissonRegression: {"select": st.booleans()},
        EMLasso: {"alpha": st.sampled_from([None, 0, 0.1])},
        MUSelector: {"tau": st.sampled_from([None, 0, 1]), "standardize": st.booleans()},
    }[kind]
    correction = None if kind is EMLasso else correction
    model = make(kind, correction, fit_intercept=draw(st.booleans()), **draw(st.fixed_dictionaries(options)))
    instruments = (
        table(n, draw(st.sampled_from([1, p, p + 2]))) if isinstance(correction, Instruments) else None
    )
    by_row = {"xerr": np.abs(np.nan_to_num(table(n, p)))} if isinstance(correction, ErrorBars) else {}
    if kind not in (CorrectedLasso, MUSelector, EMLasso):
        for name in draw(
            st.sampled_from([[], [], ["sample_weight"], ["clusters"], ["sample_weight", "clusters", "yerr"]])
        ):
            by_row[name] = rng.integers(0, 4, n) if name == "clusters" else np.abs(np.nan_to_num(table(n)))
    y = table(n)
    y = {EIVLogisticRegression: np.where(np.isnan(y), y, y > 0), EIVPoissonRegression: np.abs(y)}.get(kind, y)
    return model, table(n, p), y, instruments, by_row


def check_finite_or_refused(model, X, y, instruments, by_row):
    before = pickle.dumps([X, y, instruments, by_row, model.correction])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            model.fit(X, y, instruments, **by_row)
        except (ValueError, TypeError) as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            assert type(error) in (ValueError, TypeError) and origin.line.startswith("raise"), repr(error)
            assert Path(eivomp.__file__).parent in Path(origin.filename).parents, repr(error)
        else:
            weights = by_row.get("sample_weight", np.ones(len(y)))
            rows = X[~np.isnan(y) & (weights > 1e-60 * weights.max())]
            # predict refuses any value this large, but fit looks only at a column's mean and spread.
            rows = np.where(np.abs(rows) >= 1e60, 0, rows)
            assert np.isfinite([*model.coef_, model.intercept_, *model.predict(rows)]).all()
            if hasattr(model, "conf_int"):
                assert not np.isnan(model.conf_int()[model.support_]).any()
            if hasattr(model, "credible_sets"):
                assert np.isfinite(model.predict(rows, return_std=True)).all()
                if not by_row:
                    assert np.isfinite(RegressionCalibration(model.correction).fit_transform(rows)).all()
            if hasattr(model, "summary"):
                assert "nan" not in str(model.summary())
    assert pickle.dumps([X, y, instruments, by_row, model.correction]) == before


@pytest.mark.parametrize("kind", [*KINDS, EIVLogisticRegression, EIVPoissonRegression])
@settings(seeded, max_examples=300)
@given(data=st.data())
def test_finite_or_refused(kind, data):
    check_finite_or_refused(*data.draw(problems(kind)))


def test_degenerate_tables_that_wider_searches_found():
    y = np.random.default_rng(0).normal(size=12)
    constant = np.full((12, 4), 2.0)
    model = ModOMP(Instruments([0]), fit_intercept=False, standardize=False)
    tied = np.array([-0.33, -1, -0.66, -1, -1])
    check_finite_or_refused(model, constant[:5], tied, constant[:5, :1], {"clusters": [1, 3, 0, 1, 3]})

    sparse = np.c_[[7, np.nan, 0.5, 0, 2, 0, np.nan, np.nan], np.zeros(8)]
    check_finite_or_refused(EIVRegression(CovariateCovariance({0: 0})), sparse, y[:8], None, {})

    tiny, bars = np.full((12, 2), 1e-55), np.ones((12, 2))
    tiny[1, 1], bars[4, 0] = 1e16, 1e55
    model = ModOMP(ErrorBars(), fit_intercept=False, n_nonzero_coefs=3)
    check_finite_or_refused(model, tiny, y, None, {"xerr": bars})

    huge, weights = constant + np.outer(y, [1, 1.01, 1, 0]), np.ones(12)
    huge[8, 1:3], weights[8] = 1e300, 1e-65
    check_finite_or_refused(SparseEIVRegression(), huge, y, None, {"sample_weight": weights})

    model = DebiasedEIVRegression(NoiseCovariance(1e-9, with_y=-0.01), fit_intercept=False)
    check_finite_or_refused(model, np.c_[[1e-30, np.nan, 0]], np.array([1e7, 0, 0]), None, {})

    one_row_matters = {"sample_weight": np.array([1e30, 1])}
    check_finite_or_refused(EIVLogisticRegression(), np.zeros((2, 1)), np.arange(2.0), None, one_row_matters)

    for select in (False, True):
        model = EIVLogisticRegression(fit_intercept=False, select=select)
        check_finite_or_refused(
            model, np.c_[[1, np.nan]], np.arange(2.0), None, {"sample_weight": np.array([1, 1e12])}
        )
