"""`regress` and `compare`: against other software, against the estimators, and on bad input."""

import io
import pickle
import pickletools

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.datasets import load_diabetes

from eivomp import (
    CovariateCovariance,
    EIVLogisticRegression,
    EIVPoissonRegression,
    EIVRegression,
    ErrorBars,
    Instruments,
    NoiseCovariance,
    Reliability,
    compare,
    from_replicates,
    regress,
)
from eivomp.datasets import load_card, load_mroz
from eivomp.plots import plot_coefficients, plot_path, plot_sensitivity

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning", "error::formulaic.errors.FormulaicWarning"),
    pytest.mark.usefixtures("short_chains"),
]
NOISE = NoiseCovariance({"x": 0.25})


def table(n=20_000, seed=0):
    """x and v are recorded with noise of variance 0.25, x twice. The true coefficients are TRUTH."""
    rng = np.random.default_rng(seed)
    x, v, age = rng.normal(size=(3, n))
    sex = rng.choice(["f", "m"], n)
    bar = rng.uniform(0.2, 0.72, n)
    predictor = 0.5 * x - 0.3 * v + 0.2 * age + (sex == "m") * (0.3 * x - 0.4)
    first, second, third = 0.5 * rng.normal(size=(3, n))
    return pd.DataFrame(
        dict(
            x=x + first, again=x + second, v=v + third, barred=x + 2 * bar * second, bar=bar, age=age, sex=sex
        )
        | dict(site=rng.choice(list("abcd"), n), person=rng.integers(n // 3, size=n), w=rng.uniform(1, 3, n))
        | dict(linear=predictor + rng.normal(size=n), poisson=rng.poisson(np.exp(predictor)), true_v=v)
        | dict(logistic=np.where(rng.random(n) < expit(predictor), "yes", "no"))
    )


DATA, SMALL = table(), table(400)
TRUTH = [0.5, -0.4, -0.3, 0.2, 0.3]


def near(fit, truth=TRUTH):
    return (np.abs(fit.coef_ - truth) < 4 * fit.stderr_).all()


def real_tables():
    card = load_card(as_frame=True).frame
    return {
        "linear": card.assign(region=card.filter(like="reg66").idxmax(axis=1)),
        "logistic": load_mroz(as_frame=True).frame,
        "poisson": load_diabetes(as_frame=True, scaled=False).frame,
    }


# Coefficients and HC1 standard errors from statsmodels 0.15.0. For the last two it leaves out HC1's factor.
STATSMODELS = {
    "linear": (
        "lwage ~ educ * black + region + np.log(age)",
        {"educ:black": (0.031682339, 0.00611379), "region[T.reg668]": (-0.051449694, 0.0515395)},
    ),
    "logistic": (
        "city ~ educ * C(kidslt6 > 0) + age",
        {"educ:C(kidslt6 > 0)[T.True]": (0.10594831, 0.154801), "age": (0.031241493, 0.0143997)},
    ),
    "poisson": (
        "target ~ bmi * C(sex) + bp",
        {"bmi:C(sex)[T.2.0]": (0.010842295, 0.00697273), "bp": (0.0095217153, 0.00143493)},
    ),
}


@pytest.mark.parametrize("family", STATSMODELS)
def test_without_a_correction_it_is_statsmodels(family):
    formula, expected = STATSMODELS[family]
    fit = regress(formula, real_tables()[family], family=family)
    for name, (coef, stderr) in expected.items():
        assert_allclose(fit.coef_[name], coef, rtol=1e-6)
        assert_allclose(fit.stderr_[name], stderr, rtol=1e-4 if family == "linear" else 0.01)


@pytest.mark.parametrize("family", ["linear", "logistic", "poisson"])
@pytest.mark.parametrize("missing", [None, "x", "sex"])
def test_interactions_and_lists_of_corrections(family, missing):
    data = (
        DATA if missing is None else DATA.assign(**{missing: DATA[missing].mask(DATA.index % 5 == 0)})[:6000]
    )
    formula = f"{family} ~ x * sex + v + age"
    assert near(regress(formula, data, [NOISE, Reliability({"v": 0.8})], family=family, weights="w"))
    assert missing or not near(regress(formula, data, family=family))


@pytest.mark.parametrize(
    ("variable", "correction", "given"),
    [
        ("barred", ErrorBars(), {"xerr": {"barred": "bar"}}),
        ("x", CovariateCovariance({"x": 1}), {}),
        ("x", Instruments(["x"]), {"instruments": "again"}),
        ("x", Instruments(["x"], paired=True), {"instruments": "again"}),
    ],
)
@pytest.mark.parametrize("absorb", [None, "person"])
def test_every_correction_serves_an_interaction(variable, correction, given, absorb):
    formula = f"linear ~ {variable} * sex + "
    assert near(regress(formula + "true_v + age", DATA, correction, absorb=absorb, **given))
    assert near(
        regress(formula + "v + age", DATA, [correction, NoiseCovariance({"v": 0.25})], absorb=absorb, **given)
    )


@pytest.mark.parametrize("family", ["linear", "poisson"])
def test_unequal_replicates_in_an_interaction(family):
    second = DATA[["again"]].set_axis(["x"], axis=1).mask(DATA["sex"] == "m")
    mean, correction = from_replicates(DATA[["x"]], second)
    assert near(
        regress(f"{family} ~ x * sex + true_v + age", DATA.assign(x=mean["x"]), correction, family=family)
    )


@pytest.mark.parametrize(
    "correction", [NOISE, Reliability({"x": 0.8}), NoiseCovariance({"x": 0.25}, dof=50)], ids=repr
)
@pytest.mark.parametrize(
    ("family", "kind"),
    [("linear", EIVRegression), ("logistic", EIVLogisticRegression), ("poisson", EIVPoissonRegression)],
)
def test_a_rescaled_variable_gives_the_estimators_fit(correction, family, kind):
    expected = kind(correction).fit(SMALL[["x", "age"]], SMALL[family], sample_weight=SMALL["w"])
    fit = regress(f"{family} ~ I(x / 10 - 3) + age", SMALL, correction, family=family, weights="w")
    assert_allclose(fit.coef_, expected.coef_ * [10, 1], rtol=1e-6)
    assert_allclose(fit.stderr_, expected.stderr_ * [10, 1], rtol=0.01)


@pytest.mark.parametrize("absorb", [["site"], ["site", "sex"]])
def test_absorbing_equals_dummies(absorb):
    absorbed = regress("linear ~ x + age", SMALL, absorb=absorb, weights="w")
    dummies = regress("linear ~ x + age + " + " + ".join(absorb), SMALL, weights="w")
    assert_allclose([absorbed.coef_, absorbed.stderr_], [dummies.coef_[:2], dummies.stderr_[:2]], rtol=1e-3)
    assert_allclose(absorbed.predict(SMALL), dummies.predict(SMALL), atol=1e-8)


def test_the_summary_says_which_rows_were_left_out():
    data = pd.DataFrame(
        {
            "y": [np.nan, 1, 2, 4, 3, 5, 9, 7, 1.0],
            "x": [1, np.nan, 1, 2, 3, 5, 6, 4, 2.0],
            "g": list("aaaabbbbc"),
        }
    )
    notes = " ".join(str(regress("y ~ x", data, absorb="g")).split())
    assert (
        "Of 9 rows, 6 were used. Left out: 1 with a missing outcome; 1 incomplete; 1 alone in a level"
        in notes
    )


def test_absorbing_warns_if_missingness_follows_y():
    with pytest.warns(UserWarning, match="With absorb"):
        regress("linear ~ x", DATA.assign(x=DATA["x"].mask(DATA["linear"] > 1)), absorb="person")


@pytest.mark.parametrize("dtype", [object, "string", "category", "polars", "enum"])
def test_a_missing_level_is_missing(dtype):
    data = SMALL[["linear", "x", "site"]].assign(site=SMALL["site"].mask(SMALL.index % 4 == 0))
    data["old"] = (SMALL["age"] > 0).astype("boolean").mask(SMALL.index % 7 == 0)
    X = pd.get_dummies(data["site"], drop_first=True, dtype=float).mask(data["site"].isna())
    expected = EIVRegression(missing="fiml").fit(
        np.c_[data["x"], X, data["old"].astype(float)], data["linear"]
    )
    if dtype in ("polars", "enum"):
        data = pl.from_pandas(data).cast(
            {"site": pl.Enum(list("abcdz")) if dtype == "enum" else pl.Categorical}
        )
    else:
        data = data.astype({"site": dtype})
    fit = regress("linear ~ x + site + old", data, missing="fiml")
    assert list(fit.coef_.index) == ["x", "site[T.b]", "site[T.c]", "site[T.d]", "old"]
    assert_allclose(fit.coef_, expected.coef_)


@pytest.mark.parametrize(
    "given", [{}, {"absorb": "sex"}, {"select": True, "keep": "site"}, {"targets": "site"}], ids=str
)
def test_a_pickle_predicts_and_names_no_other_package(given):
    fit = regress(
        "linear ~ center(x) * site + bs(age, df=4) + poly(v, 2) + C(w > 2, contr.sum)", SMALL, NOISE, **given
    )
    stored = pickle.dumps(fit)
    listing = io.StringIO()
    pickletools.dis(stored, listing)
    assert not any(name in listing.getvalue() for name in ("formulaic", "pandas", "eivomp._"))
    opened = pickle.loads(stored)
    assert_allclose(opened.predict(SMALL.iloc[[7]]), fit.predict(SMALL)[7])
    assert np.isfinite(opened.predict(SMALL.iloc[[7]].assign(x=np.nan, site=None, age=np.nan))).all()
    assert repr(opened) == repr(fit) and opened.test("site").df == 3
    with pytest.raises(ValueError, match="site has the level 'new'"):
        opened.predict(SMALL.assign(site="new"))
    plt.close(plot_coefficients(opened).figure)
    plt.close(plot_sensitivity(opened).figure)


@pytest.mark.parametrize("family", ["linear", "logistic", "poisson"])
def test_selection_takes_whole_terms(family):
    fit = regress(f"{family} ~ x * sex + true_v + age + site + w", DATA, NOISE, family=family, select=True)
    assert list(fit.covariance_.index) == ["x", "sex[T.m]", "true_v", "age", "x:sex[T.m]"]
    plt.close(plot_path(fit).figure)


def test_joint_tests():
    fit = regress("linear ~ x * sex + site", SMALL, NOISE)
    assert_allclose(fit.test("sex:x").pvalue, fit.pvalues_["x:sex[T.m]"])
    other = regress("linear ~ x * sex + C(site, contr.treatment('c'))", SMALL, NOISE)
    assert_allclose(fit.test("site"), other.test("site"), rtol=0.01)
    contrast = fit.test("site[T.b] = site[T.c]")
    assert_allclose(contrast.statistic, other.test("C(site, contr.treatment('c'))[T.b]").statistic)


def test_compare_escapes_labels():
    data = SMALL.rename(columns={"age": "<b>it's 5% & $x_1$"})
    fits = {
        "a & b": regress("linear ~ `<b>it's 5% & $x_1$`", data),
        "<i>": regress("linear ~ x", data, NOISE),
    }
    both = compare(fits)
    assert (
        r"\textless{}b\textgreater{}it's 5\% \& \$x\_1\$" in both.to_latex() and r"a \& b" in both.to_latex()
    )
    assert "<b>it" not in both._repr_html_() and "<i>" not in both._repr_html_()
    assert both.to_frame()["<i>", "coef"]["x"] == fits["<i>"].coef_["x"]


def test_a_dot_leaves_out_columns_with_other_roles():
    assert list(regress("linear ~ .", SMALL[["linear", "x", "w"]], weights="w").coef_.index) == ["x"]


@pytest.mark.parametrize(
    ("formula", "given", "message"),
    [
        ("linear ~ aeg", {}, "Did you mean 'age'"),
        ("linear ~ I(x - SMALL)", {}, "not a column of data"),
        ("linear ~ age", {"correction": NOISE}, "not a variable to the right"),
        ("linear ~ sex", {"correction": Reliability({"sex": 0.8})}, "is a factor"),
        ("linear ~ x", {"correction": [NOISE, NOISE]}, "two corrections"),
        ("linear ~ x^2", {}, r"I\(x\*\*2\)"),
        ("linear ~ x + factor(person)", {}, r"Write C\(person\)"),
        ("linear ~ x * v", {"correction": NoiseCovariance(0.25), "select": True}, "x:v is not linear"),
        ("I(linear - x) ~ x", {"correction": NOISE}, "shares the noise"),
        ("linear ~ np.log(x)", {}, "NaN or infinite in"),
        ("np.log(linear) ~ x", {}, "NaN or infinite in"),
        ("linear ~ C(age)", {}, "400 levels in 400 rows"),
        ("logistic ~ x", {}, 'set family="logistic"'),
        ("logistic ~ x", {"family": "logistic", "absorb": "site"}, "cannot be partialled out"),
        (
            "logistic ~ x:sex",
            {"family": "logistic", "correction": CovariateCovariance({"x": 1})},
            "cannot use",
        ),
        ("linear ~ x", {"select": True, "keep": "z"}, "not a term"),
        ("linear ~ x", {"clusters": ["site", "sex"]}, "not nested"),
        ("linear ~ x + linear", {}, "also to the right"),
        ("linear ~ x + (1 | site)", {}, "absorb="),
        ("linear ~ x + C(w > 0)", {}, "only 1 level"),
        ("linear ~ x", {"instruments": "again"}, "Give both"),
    ],
)
def test_bad_input(formula, given, message):
    with pytest.raises(ValueError, match=message):
        regress(formula, SMALL, **given)


def test_lazy_frames_and_categories_are_pointed_elsewhere():
    for lazy in (dd.from_pandas(SMALL, 2), pl.from_pandas(SMALL).lazy()):
        with pytest.raises(TypeError, match="estimator class"):
            regress("linear ~ x", lazy)
    with pytest.raises(ValueError, match="Use regress"):
        EIVRegression().fit(SMALL[["site"]].astype("category"), SMALL["linear"])


def test_summaries_in_a_formula_are_learnt_once():
    fit = regress("linear ~ I((x - x.mean()) / np.std(x)) + I(age > age.median())", SMALL, NOISE)
    assert_allclose(fit.predict(SMALL.head(2)), fit.predict(SMALL)[:2])


def test_names_that_are_numbers_and_outcomes_that_are_categories():
    data = SMALL[["logistic", "x", "age"]].rename(columns={"age": 2019})
    fit = regress("logistic ~ .", data, family="logistic")
    reverse = data.astype({"logistic": pd.CategoricalDtype(["yes", "no"])})
    assert list(fit.coef_.index) == ["x", "2019"]
    assert_allclose(regress("logistic ~ .", reverse, family="logistic").coef_, -fit.coef_)


def test_a_fit_refuses_what_it_would_get_wrong():
    fit = regress("linear ~ x * sex", SMALL)
    with pytest.raises(ValueError, match="enters several terms"):
        plot_sensitivity(fit, noisy=["x"])
    with pytest.raises(ValueError, match="contradict"):
        fit.test("x = 1, x = 2")
    with pytest.raises(ValueError, match="held numbers"):
        fit.predict(SMALL.astype({"x": str}))


def test_an_ordered_outcome_in_a_frame_keeps_its_order():
    y = SMALL[["logistic"]].astype(pd.CategoricalDtype(["yes", "no"], ordered=True))
    with pytest.warns(UserWarning, match="column-vector"):
        assert EIVLogisticRegression().fit(SMALL[["x"]], y).event_ == "no"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("linear ~ x + age", {}),
        ("linear ~ x * sex", {}),
        ("linear ~ x + I(x**2)", {}),
        ("linear ~ x + age", {"absorb": "site"}),
        ("logistic ~ x + age", {"family": "logistic"}),
    ],
)
def test_a_reliability_is_checked_against_the_rows_without_an_outcome(formula, options):
    data, outcome = table(1000), formula.split()[0]
    followed_up = data.assign(**{outcome: data[outcome].where(data["again"] < 0)})
    with pytest.warns(UserWarning, match="the rows that have y, where column 'x' has 0.") as caught:
        fit = regress(formula, followed_up, Reliability({"x": 0.8}), **options)
    assert len(caught) == 1 and "Warning: Reliability was applied" in str(fit.summary())
    at_random = data.assign(**{outcome: data[outcome].where(data["w"] < 2)})
    regress(formula, at_random, Reliability({"x": 0.8}), **options)
    regress(formula, followed_up, Reliability({"x": 0.8}), weights="w", **options)  # they may allow for it
