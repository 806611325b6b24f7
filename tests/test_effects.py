"""Contrasts, standardised effects, curves and intervals of predictions, against statsmodels and the truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit

from eivomp import Misclassification, NoiseCovariance, compare, regress
from eivomp.plots import plot_coefficients, plot_curve

N = 4000
FAMILIES = {
    "linear": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


def table(n=N):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.normal(size=n), "site": rng.choice(list("abc"), n), "w": rng.integers(1, 4, n)}
    )
    data["c"] = rng.exponential(size=n) - 1
    data["treated"] = 1 * (rng.logistic(data["c"]) > 0)
    predictor = 0.4 * data["x"] * (data["site"] == "b") + 0.5 * data["c"] + 0.5 * data["treated"] - 0.5
    outcomes = {"linear": rng.normal(predictor + 3), "logistic": 1 * (rng.logistic(predictor) > 0)}
    return data.assign(
        **outcomes, poisson=rng.poisson(np.exp(predictor)), time=rng.exponential(np.exp(-predictor))
    )


DATA = table()


def both(family, terms):
    """Our fit, and statsmodels' with its covariance set to ours, so that only the delta method can differ."""
    ours = regress(f"{family} ~ {terms}", DATA, family=family)
    theirs = smf.glm(f"{family} ~ {terms}", DATA, family=FAMILIES[family]).fit(tol=1e-12)
    names = [name.replace("Intercept", "(intercept)") for name in theirs.params.index]
    theirs._results.cov_params_default = ours.vcov_.loc[names, names].to_numpy()
    return ours, theirs


@pytest.mark.parametrize("family", FAMILIES)
def test_average_slopes_and_differences_equal_those_of_statsmodels(family):
    ours, theirs = both(family, "x + treated + c")
    expected = theirs.get_margeff(dummy=True)
    found = pd.concat([ours.margins(name, DATA) for name in ("x", "treated", "c")])
    assert list(found.index) == ["slope", "1 - 0", "slope"]
    assert_allclose(found[["estimate", "stderr"]].T, [expected.margeff, expected.margeff_se], rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_and_contrasts_equal_those_of_statsmodels(family):
    ours, theirs = both(family, "x * site + c")
    expected = theirs.get_prediction(DATA[5:9]).summary_frame()
    found = ours.predict(DATA[5:9], interval=True)
    assert list(found.index) == [5, 6, 7, 8] and list(found) == [
        "estimate",
        "stderr",
        "low",
        "high",
        "pvalue",
    ]
    assert_allclose(found[["estimate", "stderr"]], expected[["mean", "mean_se"]], rtol=1e-5)
    assert_allclose(found[["low", "high"]], expected[["mean_ci_lower", "mean_ci_upper"]], rtol=2e-3)
    test = theirs.t_test("x + x:site[T.b]")
    slope, ratio = (ours.contrast("x + x:site[T.b]", exponentiate).iloc[0] for exponentiate in (False, True))
    assert_allclose(slope[:2], [test.effect.item(), test.sd.item()], rtol=1e-5)
    assert_allclose(ratio[["estimate", "low", "high"]], np.exp(slope[["estimate", "low", "high"]]))
    assert_allclose([ratio["pvalue"], slope["pvalue"]], ours.test("x + x:site[T.b] = 0").pvalue)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_weighted_effects_by_group_equal_a_numerical_delta_method(scale):
    fit = regress("logistic ~ treated * site + bs(x, df=4) + c", DATA, family="logistic", weights="w")
    columns = [
        np.c_[fit._terms.matrix(dict(DATA.assign(treated=value).items())).frame, np.ones(N)]
        for value in (0, 1)
    ]

    def effects(params):
        low, high = ((DATA["w"] * expit(X @ params)).groupby(DATA["site"]).sum() for X in columns)
        return high / low if scale == "ratio" else (high - low) / DATA.groupby("site")["w"].sum()

    params = fit.params_.to_numpy()
    gradient = (
        np.array([effects(params + step) - effects(params - step) for step in 1e-5 * np.eye(len(params))])
        / 2e-5
    )
    found = fit.margins("treated", DATA, scale=scale, by="site")
    assert found.index.names == ["site", "treated"]
    assert_allclose(found["estimate"], effects(params))
    assert_allclose(found["stderr"] ** 2, np.diag(gradient.T @ fit.vcov_.to_numpy() @ gradient), rtol=1e-5)


def test_where_an_effect_is_a_coefficient_it_has_that_interval():
    numbers = ["estimate", "stderr", "low", "high", "pvalue"]
    fits = [
        regress("linear ~ treated + c", DATA, absorb="site"),
        regress("linear ~ treated + c + x", DATA, targets="treated"),
        regress("linear ~ treated + c + x", DATA, NoiseCovariance({"c": 0.1}), select=True),
        regress("poisson ~ treated + c", DATA, NoiseCovariance({"c": 0.1}), family="poisson", exposure="w"),
        regress("Surv(time) ~ treated + c", DATA, family="cox", absorb="site"),
    ]
    for fit in fits:
        is_ratio = fit.plan_.family != "linear"
        found = fit.margins("treated", DATA, scale="ratio" if is_ratio else "difference")
        assert_allclose(found[numbers], fit.contrast("treated", is_ratio)[numbers], rtol=1e-6)
        assert_allclose(found["pvalue"], fit.pvalues_["treated"], rtol=1e-6)


def test_a_curve_passes_through_its_reference_and_agrees_with_margins():
    fit = pickle.loads(pickle.dumps(regress("Surv(time) ~ bs(c, df=4) + treated", DATA, family="cox")))
    curve = fit.curve("c", DATA, at=[0, 1], reference=0)
    assert_allclose(curve.iloc[0, :4], [1, 0, 1, 1])
    assert_allclose(curve.iloc[1], fit.margins("c", DATA, (0, 1), "ratio").iloc[0])
    risks = fit.curve("c", DATA, at=[0, 1], time=1)["estimate"]
    assert_allclose(risks[1], fit.predict(DATA.assign(c=1), time=1).mean())
    assert_allclose(risks[1] - risks[0], fit.margins("c", DATA, (0, 1), time=1)["estimate"])
    ax = plot_curve(fit, "c", DATA, reference=0, by="treated", ax=Figure().subplots())
    assert ax.get_ylabel() == "hazard ratio, against c = 0" and len(ax.lines[0].get_xdata()) == 25


def test_noise_is_taken_out_of_an_average_also_in_an_interaction():
    rng = np.random.default_rng(1)
    c = rng.exponential(size=200_000) - 1
    treated = rng.logistic(c) > 0
    data = pd.DataFrame({"treated": treated, "c": c + 0.7 * rng.normal(size=len(c))})
    data["y"] = rng.logistic((1 + 0.5 * treated) * c + treated - 1) > 0
    fit = regress("y ~ treated * c", data, NoiseCovariance({"c": 0.49}), family="logistic")
    found = fit.curve("treated", data)
    truth = [expit(c - 1).mean(), expit(1.5 * c).mean()]
    recorded = [fit.predict(data.assign(treated=value), clean=True).mean() for value in (False, True)]
    assert (np.abs(found["estimate"] - truth) < 3 * found["stderr"]).all()
    assert (
        np.abs(np.subtract(recorded, truth)) > 3 * found["stderr"]
    ).all()  # so they would fail the same check


@pytest.mark.filterwarnings("ignore:The complete rows disagree")
@pytest.mark.parametrize("kind", ["misclassified", "missing by y"])
def test_an_average_is_over_the_true_values(kind):
    rng = np.random.default_rng(2)
    ill = rng.random(3000) < 0.25
    data = pd.DataFrame({"treated": rng.random(3000) < 0.3 + 0.4 * ill})
    data["y"] = rng.logistic(2.5 * ill + data["treated"] - 1.5) > 0
    exact = regress("y ~ treated + ill", data.assign(ill=ill), family="logistic").curve(
        "treated", data.assign(ill=ill)
    )
    if kind == "misclassified":
        data["ill"], correction = (
            rng.random(3000) < np.where(ill, 0.95, 0.25),
            Misclassification({"ill": (0.95, 0.75)}),
        )
    else:
        data["ill"], correction = np.where(rng.random(3000) < 0.7 * data["y"], np.nan, ill), None
    fit = regress("y ~ treated + ill", data, correction, family="logistic")
    found = fit.curve("treated", data)
    recorded = fit.predict(data.dropna().assign(treated=False), clean=True).mean()
    assert (np.abs(found["estimate"] - exact["estimate"]) < 2 * found["stderr"]).all()
    assert abs(recorded - exact["estimate"].iloc[0]) > 2 * found["stderr"].iloc[0]
    assert_allclose(fit.predict(data[:50], interval=True)["estimate"], fit.predict(data[:50]))
    assert np.isfinite(fit.margins("treated", data.drop(columns="y"), by="ill")).all(axis=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.margins("sit", DATA), "Did you mean 'site'"),
        (lambda fit: fit.margins("site", DATA, ("a", "z")), "new level"),
        (lambda fit: fit.margins("x", DATA, (0, 50)), "last knot"),
        (lambda fit: fit.margins("x", DATA, scale="ratio"), "last knot"),
        (lambda fit: fit.margins("x", DATA, 1), "two values"),
        (lambda fit: fit.margins("x", DATA, ("0", "1")), "cannot have the values"),
        (lambda fit: fit.margins("x", DATA, scale="odds"), "scale is"),
        (lambda fit: fit.margins("w", DATA), "jumps"),
        (lambda fit: fit.margins("x", DATA, time=1), "time is for"),
        (lambda fit: fit.margins("x", DATA, by="region"), "by names 'region'"),
        (lambda fit: fit.curve("x", DATA, scale="ratio"), "reference"),
        (lambda fit: fit.contrast("site[T.a]"), "reference level"),
        (lambda fit: fit.contrast("site"), "one linear combination"),
        (lambda fit: compare({"a": fit}, terms="z"), "none of the fits"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(regress("logistic ~ bs(x, df=4) + site + w + I(w >= 2)", DATA, family="logistic"))


def test_a_table_of_ratios_for_chosen_terms():
    fit = regress("logistic ~ x + site + c", DATA, family="logistic")
    found = compare({"main": fit}, exponentiate=True, intervals=True, terms=["c", "site"])
    numbers = found.to_frame()["main"]
    assert list(numbers.index) == ["c", "site[T.b]", "site[T.c]"]
    assert_allclose(numbers[["low", "high"]], np.exp(fit.conf_int().loc[numbers.index]))
    interval = "({:#.4g} to {:#.4g})".format(*numbers.loc["c", ["low", "high"]])
    assert all(interval in text for text in (str(found), found._repr_html_(), found.to_latex()))
    assert str(found).startswith("Odds ratios, with 95% intervals")


def test_the_labels_of_a_plot_tell_long_names_apart():
    levels = {site: f"a degree of the kind {site}, from a college or a university" for site in "abc"}
    data = DATA.assign(highest_education_level=DATA["site"].map(levels))
    fit = regress("logistic ~ x * highest_education_level", data, family="logistic")
    every = plot_coefficients(fit, ax=Figure().subplots())
    assert len({label.get_text() for label in every.get_yticklabels()}) == 5
    ax = plot_coefficients(
        fit, columns=["highest_education_level"], exponentiate=True, ax=Figure().subplots()
    )
    assert ax.get_xlabel() == "odds ratio" and ax.get_xscale() == "log"
    assert_allclose(ax.containers[0][0].get_xdata().astype(float), np.exp(fit.coef_.iloc[1:3]))
