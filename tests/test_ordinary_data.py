"""Inputs that ordinary users have, and that must give the right number or a warning that names the column."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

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
    from_replicates,
)

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("short_chains")]
WITH_SUMMARY = [EIVRegression, ModOMP, SparseEIVRegression]
every = pytest.mark.parametrize("kind", [*WITH_SUMMARY, CorrectedLasso, MUSelector])
with_summary = pytest.mark.parametrize("kind", WITH_SUMMARY)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def said(model, *data):
    """What the fit warns, which its summary must repeat."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model.fit(*data)
    messages = [str(warning.message) for warning in caught]
    if hasattr(model, "summary"):
        assert all(f"Warning: {message}" in model.summary()._notes for message in messages)
    return " ".join(messages)


def near(model, truth, columns=slice(None)):
    return (np.abs(model.coef_[columns] - truth) < 4 * model.stderr_[columns]).all()


@pytest.mark.parametrize("rows", [1, 2, 3, 5])
@pytest.mark.parametrize("setting", ["clean", "noise", "gaps", "instrument"])
def test_a_rare_dummy_is_covered(rng, rows, setting):
    """300 draws give a standard error of 1.3 points, and we allow three of those below 95%."""
    covered = []
    for _ in range(300):
        x, w, e, u = rng.normal(size=(4, 100))
        X, U, correction = np.c_[x, np.arange(100) < rows], None, None
        if setting == "gaps":
            X[1:, 0][rng.random(99) < 0.2] = np.nan
        elif setting != "clean":
            X[:, 0] += 0.5 * w
            U, correction = (
                (None, NoiseCovariance({0: 0.25})) if setting == "noise" else (x + u / 2, Instruments([0]))
            )
        model = EIVRegression(correction, missing="fiml")
        said(model, X, x + e, U)
        covered.append(np.prod(model.conf_int()[1]) < 0 and np.isfinite(model.stderr_[1]))
    assert np.mean(covered) > 0.91


def gaps_follow_a_column(rng, cause, n=5000):
    c, u, e = rng.normal(size=(3, n))
    x, gone = 0.7 * c + u, rng.random(n) < expit(2 * c)
    smoker = rng.random(n) < 0.3
    X, has_missing, gone = {
        "skewed": (np.c_[np.exp(0.6 * c + 0.8 * u), c], 1, gone),
        "product": (np.c_[x, x * c, c], 2, gone),
        "square": (np.c_[c**2 + u, c], 1, c > 0.3),
        "subgroup": (np.c_[smoker * rng.gamma(4, 0.8, n), c, smoker], 1, ~smoker),
    }[cause]
    y = X.sum(axis=1) + e
    X[gone, :has_missing] = np.nan
    return X, y, np.linalg.lstsq(np.c_[X, np.ones(n)][~gone], y[~gone])[0]


@every
@pytest.mark.parametrize("cause", ["skewed", "product", "square", "subgroup"])
def test_gaps_that_follow_a_column(rng, kind, cause):
    X, y, from_complete_rows = gaps_follow_a_column(rng, cause)
    model = kind()
    message = said(model, X, y)
    if cause == "subgroup" and kind not in (EIVRegression, SparseEIVRegression):
        # The moments get this slope right, since the gappy column is unrelated to the others.
        assert "constant in column 2" in message and abs(model.coef_[0] - 1) < 0.1
    elif cause != "subgroup" and kind in (EIVRegression, SparseEIVRegression):
        assert near(model, 1) or "complete rows disagree" in message
        assert near(kind(missing="drop").fit(X, y), 1)
    else:
        assert "complete rows disagree" in message
    if kind is EIVRegression and "disagree" in message:
        assert any(f"but {value:.3g} ±" in message for value in from_complete_rows)


def test_gaps_that_follow_y_give_the_right_fit_and_show_the_other(rng):
    x, c, e = rng.normal(size=(3, 5000))
    y = x + c + e
    model = EIVRegression()
    message = said(model, np.c_[np.where(y > 0.5, np.nan, x), c], y)
    assert near(model, 1) and "If missingness depends on y, the complete rows are biased" in message


@every
@pytest.mark.parametrize("summary", ["mean", "sum"])
@pytest.mark.parametrize(("items", "others"), [(3, 0), (6, 30)])
def test_a_row_summary_beside_its_items(rng, kind, summary, items, others):
    X = rng.normal(size=(1000, items + others))
    y = X[:, :2] @ [1, 2] + rng.normal(size=1000)
    table = pd.DataFrame(X + 3).mask(rng.random(X.shape) < 0.15).add_prefix("q")
    options = {"missing": "fiml"} if others and kind in (EIVRegression, SparseEIVRegression) else {}
    model, expected = kind(**options), kind(**options)
    message = said(model, table.assign(score=table.iloc[:, :items].agg(summary, axis=1)), y)
    said(expected, table, y)
    assert "'score' follows exactly" in message or kind is ModOMP
    assert_allclose(model.coef_, [*expected.coef_, 0], atol=0.05)


@every
def test_a_flag_for_gaps(rng, kind):
    x, c, e = rng.normal(size=(3, 1000))
    gone = rng.random(1000) < 0.3
    model = kind()
    table = pd.DataFrame({"x": np.where(gone, np.nan, x), "flag": gone, "c": c})
    assert "constant in column 'flag' wherever column 'x' is seen" in said(model, table, x + c + 2 * gone + e)
    if kind in WITH_SUMMARY:
        assert model.stderr_[1] == np.inf and near(model, 1, [0, 2])


CODED = {
    "-999 in a normal column": (lambda rng: rng.normal(size=600), -999),
    "99 in ratings": (lambda rng: rng.integers(1, 6, 600), 99),
    "9 in a dummy": (lambda rng: rng.integers(2, size=600), 9),
    "-9999 in incomes": (lambda rng: rng.lognormal(10, 1, 600), -9999),
    "999.9 in weights": (lambda rng: rng.normal(70, 12, 600), 999.9),
    "a fill value": (lambda rng: rng.normal(size=600), -32768),
}


@every
@pytest.mark.parametrize("case", CODED)
@pytest.mark.parametrize("share", [0.01, 0.3])
def test_codes_for_missing_values(rng, kind, case, share):
    draw, code = CODED[case]
    X = np.c_[rng.normal(size=(600, 40)), draw(rng)]
    y = X[:, 0] + X[:, -1] / X[:, -1].std() + rng.normal(size=600)
    X[rng.permutation(600)[: int(share * 600)], -1] = code
    assert f"column 40 holds {code} repeatedly" in said(kind(), X, y)


def test_codes_in_y_and_in_instruments(rng):
    x, e = rng.normal(size=(2, 300))
    coded = np.where(np.arange(300) % 30 == 0, -99, x + e)
    assert "y holds -99" in said(EIVRegression(), x[:, None], coded)
    assert "instruments's column 0 holds -99" in said(EIVRegression(Instruments()), x[:, None], x + e, coded)


@every
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    "correction", [NoiseCovariance(0.3), Reliability(0.7), CovariateCovariance(0.7)], ids=repr
)
def test_noise_that_implies_a_negative_variance(rng, kind, missing, correction):
    X = rng.normal(size=(2000, 2))
    Z = np.where(rng.random(X.shape) < missing, np.nan, X + 0.3 * rng.normal(size=X.shape))
    message = said(kind(correction), Z, X @ [3, 1] + 0.5 * rng.normal(size=2000))
    assert "For column 0, the smallest possible reliability is 0." in message


def test_a_correction_that_few_rows_shrink(rng):
    X = rng.normal(size=(40, 10))
    model = EIVRegression(NoiseCovariance(0.09), method="fuller")
    assert "was shrunk to 65%" in said(
        model, X + 0.3 * rng.normal(size=X.shape), X[:, 0] + 2 * rng.normal(size=40)
    )


@every
@pytest.mark.parametrize("correction", [Reliability({"z": 0.8}), CovariateCovariance({"z": 1})], ids=repr)
@pytest.mark.parametrize("intercept", [True, False])
def test_a_correction_that_holds_only_for_the_whole_table(rng, kind, correction, intercept):
    x, w, other, e = rng.normal(size=(4, 2000))
    table = pd.DataFrame({"other": other, "z": x + w / 2})
    model = kind(correction, fit_intercept=intercept)
    extremes, at_random = (np.where(has_y, x + e, np.nan) for has_y in (np.abs(x) > 0.7, other > 0))
    assert "the rows that have y, where column 'z' has 1." in said(model, table, extremes)
    assert "the rows that have y" not in said(model, table, at_random)
    assert not said(model.set_params(correction=NoiseCovariance({"z": 0.25})), table, extremes)


def test_weights_that_restore_the_whole_table(rng):
    x, w, e = rng.normal(size=(3, 20_000))
    chance = np.where(np.abs(x) > 0.7, 1, 0.3)
    y = np.where(rng.random(20_000) < chance, x + e, np.nan)
    model = EIVRegression(Reliability(0.8))
    assert "the rows that have y" in said(model, (x + w / 2)[:, None], y)
    assert near(model.fit((x + w / 2)[:, None], y, sample_weight=1 / chance), 1)


@every
@pytest.mark.parametrize(("n", "with_nan"), [(60, "other"), (2000, "other"), (2000, "x")])
def test_zeros_for_missing_values_beside_a_nan(rng, kind, n, with_nan):
    x, other, e = rng.normal(size=(3, n))
    table = pd.DataFrame({"x": x * (rng.random(n) > 0.3), "other": other})
    model = kind(MissingRate({"x": 0.3}))
    assert "real values" not in said(model, table, x + e)
    table.loc[0, with_nan] = np.nan
    assert "the zeros of column 'x' were fitted as real values" in said(model, table, x + e)
    dummy = np.where(rng.random(n) < 0.3, np.nan, x > 0)
    assert "real values" not in said(model, table.assign(x=dummy), x + e)


@every
def test_a_correction_that_is_lost_with_its_column(rng, kind):
    x, w, e = rng.normal(size=(3, 500))
    table = pd.DataFrame({"a": x + w / 2, "b": 2 * x + w, "c": 1.0})
    assert "stated for column 'b' is lost" in said(kind(NoiseCovariance({"b": 1})), table, x + e)
    assert "stated for column 'c' was not taken off" in said(kind(NoiseCovariance({"c": 1})), table, x + e)
    assert "is lost" not in said(kind(Reliability(0.8)), table, x + e)


@with_summary
@pytest.mark.parametrize(
    "correction", [NoiseCovariance(0.09), NoiseCovariance([0.09, 0.09]), MissingRate(0.2)], ids=repr
)
def test_a_column_of_ones_is_clean(rng, kind, correction):
    x = rng.normal(2, 1, 5000)
    z = (
        x * (rng.random(5000) > 0.2)
        if isinstance(correction, MissingRate)
        else x + 0.3 * rng.normal(size=5000)
    )
    assert near(
        kind(correction, fit_intercept=False).fit(np.c_[np.ones(5000), z], 5 + x + rng.normal(size=5000)),
        [5, 1],
    )


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("diagonal", [False, True])
def test_a_shift_between_visits(rng, missing, diagonal):
    x = rng.normal(size=(3000, 2))
    visits = x + 0.7 * rng.normal(size=(3, 3000, 2)) + np.array([[0, 0], [-0.8, 0], [0.8, 0]])[:, None]
    visits[rng.random(visits.shape) < missing] = np.nan
    with pytest.warns(UserWarning, match="differ systematically in column 0,"):
        X, correction = from_replicates(*visits, diagonal=diagonal)
    assert near(EIVRegression(correction).fit(X, x @ [2, 1] + rng.normal(size=3000)), [2, 1])


def test_columns_are_matched_by_the_names_that_they_share(rng):
    age, bp, e, first, second = rng.normal(size=(5, 300))
    one, other = pd.DataFrame({"bp1": bp + first, "age": age}), pd.DataFrame({"age": age, "bp2": bp + second})
    assert_allclose(from_replicates(one, other)[0], np.c_[bp + (first + second) / 2, age])
    paired = EIVRegression(Instruments(paired=True))
    other["age"] += e
    assert_allclose(
        paired.fit(one, bp + age, other).coef_, paired.fit(one, bp + age, other.to_numpy()[:, ::-1]).coef_
    )


@every
@pytest.mark.parametrize("fault", ["seen in few rows", "unequal variances", "dropped"])
def test_useless_instruments(rng, kind, fault):
    """A useless instrument passes by chance in about 1 of 500 draws."""
    for _ in range(5):
        x, u, w, c, e = rng.normal(size=(5, 2000))
        if fault == "seen in few rows":
            u[50:] = np.nan
        if fault == "unequal variances":
            u = 1.0 * (u > 1.6)
            x *= 1 + 5 * u
        model, y = kind(Instruments([0])), x + (4 if fault == "dropped" else 1) * c + e
        assert "weak for column 0" in said(model, np.c_[x + w, c], y, u)


def test_strength_counts_the_rows_that_show_the_instrument(rng):
    x, u, w, e = rng.normal(size=(4, 5000))
    u = np.where(np.arange(5000) < 400, u + x, np.nan)
    r2 = np.corrcoef((x + w)[:400], u[:400])[0, 1] ** 2
    model = EIVRegression(Instruments()).fit((x + w)[:, None], x + e, u)
    assert_allclose(model.instrument_strength_, 398 * r2 / (1 - r2), rtol=0.2)


@every
def test_a_column_among_its_own_instruments(rng, kind):
    u, c, x, w, e = rng.normal(size=(5, 1000))
    table, y = pd.DataFrame({"z": u + x + w, "c": c, "u": u}), u + x + 2 * c + e
    X, model = table[["z", "c"]], kind(Instruments(["z"]))
    assert "repeats the noisy column 'z'" in said(model, X, y, table.assign(z=3 * table["z"] - 1))
    assert_allclose(model.coef_, kind(Instruments(["z"])).fit(X, y, u).coef_, atol=1e-6)
    for instruments in (table["z"], np.c_[u, x + w]):
        assert "reproduce the noisy column 'z'" in said(model, X, y, instruments)
    assert "reproduce the noisy column 'z'" in said(kind(Instruments(paired=True)), X, y, X + np.c_[0 * e, w])


def test_missingness_that_follows_y_times_a_column(rng):
    c, e = rng.normal(size=(2, 20_000))
    x = 1.0 * (rng.random(20_000) < expit(c - 1))
    y = 0.6 * x - 0.4 * c + e
    model = EIVRegression()
    said(model, np.c_[np.where(rng.random(20_000) < expit(1.5 * (y - 0.5) * c), np.nan, x), c], y)
    assert (np.abs(model.coef_ - [0.6, -0.4]) < 4 * model.stderr_).all()


def test_a_tall_noisy_table_with_gaps_agrees_with_its_complete_rows():
    """A predictor from a few of its rows is too rough to compare with so many complete ones."""
    warned = 0
    for seed in range(10):
        x, w, e, u = np.random.default_rng(seed).normal(size=(4, 60_000, 3))
        z = np.where(u > 1, np.nan, x + w / 2)
        y = x.sum(axis=1) + e[:, 0]
        warned += "complete rows disagree" in said(ModOMP(NoiseCovariance(0.25)), z, y)
    assert warned <= 1  # at a level of 0.01, two or more have a chance of 0.004


def test_unequal_weights_do_not_contradict_a_true_missing_rate():
    warned = 0
    for seed in range(40):
        x, e, u, v = np.random.default_rng(seed).normal(size=(4, 500))
        model = ModOMP(MissingRate(0.5))
        with warnings.catch_warnings(action="ignore"):
            model.fit(np.where(u > 0, np.nan, x)[:, None], x + e, sample_weight=np.exp(1.5 * v))
        warned += "missing_rate" in [found.code for found in model.diagnostics_]
    assert warned <= 2  # at a level of 0.005, three or more have a chance of 0.001
