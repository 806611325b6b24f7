"""`regress` on tables as they are saved, on subpopulations and on panels."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from eivomp import EIVRegression, EIVWarning, NoiseCovariance, regress

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def table(n=400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["y", "x", "z"])
    return data.assign(
        age=rng.integers(30, 45, n),
        sex=rng.choice(["f", "m"], n),
        seen=pd.Timestamp("2021-03-01") + pd.to_timedelta(rng.integers(12, size=n), "D"),
    )


def with_entry(column, entry):
    data = table()
    return data.assign(**{column: data[column].astype(str).mask(data.index == 7, entry)})


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ x", with_entry("x", "."), r"'x' holds numbers as text, such as '\.'.*to_numeric"),
        (
            "y ~ np.log(age)",
            with_entry("age", "<30"),
            "'age' holds numbers as text, such as '<30'.*DetectionLimit",
        ),
        ("y ~ x", with_entry("y", "n/a"), "'y' holds numbers as text, such as 'n/a'"),
        ("y ~ seen", table(), r"seen holds datetime.*2021-03.*dt\.days"),
        ("y ~ I(age >= '40')", with_entry("age", "9"), "compares text.*'age' holds numbers as text"),
        ("y ~ exp10(x)", table(), r"I\(10\*\*\(x\)\)"),
        ("y ~ x + one", table().assign(one="a"), "one has only 1 level"),
    ],
)
def test_a_column_that_cannot_be_fitted_is_refused_with_its_remedy(formula, data, message, kind):
    with pytest.raises(ValueError, match=message):
        regress(formula, kind(data))


@pytest.mark.parametrize(
    ("column", "entry", "message"),
    [
        ("age", ".", r"'age' holds numbers as text, such as '\.'"),
        ("seen", "", "'seen' holds dates as text"),
        ("sex", "M ", "'sex' has both"),
        ("sex", " ", "'sex' has the blank label ' '"),
    ],
)
def test_a_doubtful_factor_is_reported(column, entry, message):
    with pytest.warns(EIVWarning) as caught:
        regress(f"y ~ {column}", with_entry(column, entry))
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()


def test_a_formula_may_tidy_its_columns():
    expected = regress("y ~ sex", table().assign(sex=lambda d: d["sex"].mask(d.index == 7, "m")))
    assert_allclose(
        regress("y ~ C(sex.str.strip().str.lower())", with_entry("sex", "M ")).coef_, expected.coef_
    )


def test_a_huge_factor_is_refused_before_its_dummies_are_built():
    data = table(30_000).assign(code=lambda d: "c" + (d.index % 7000).astype(str))
    tracemalloc.start()
    with pytest.raises(ValueError, match="code has 7000 levels"):
        regress("y ~ code", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30_000 * 7000 / 10


def test_the_dot_takes_every_label_and_no_variable_of_the_outcome():
    data = table()[["y", "x", "z"]].rename(columns={"x": 0, "z": 1})
    assert list(regress("scale(y) ~ .", data).coef_.index) == ["0", "1"]


def test_a_missing_outcome_is_no_label():
    data = table().assign(sex=lambda d: d["sex"].mask(d.index < 50))
    found = regress("C(sex) ~ x", data, family="logistic")
    assert_allclose(found.params_, regress("sex ~ x", data[50:], family="logistic").params_)


def test_a_natural_spline_has_no_redundant_column():
    fit = regress("y ~ cr(x, df=4)", table())
    assert_allclose(fit.predict(table()), regress("y ~ 0 + cr(x, df=4)", table()).predict(table()))
    assert np.isfinite(fit.stderr_).all()


@pytest.mark.parametrize("code", ["sex.astype('category').cat.codes", "sex.factorize()[0]", "z.cumsum()"])
def test_no_prediction_depends_on_the_other_new_rows(code):
    with pytest.raises(ValueError, match="depends on the other rows"):
        regress(f"y ~ I({code})", table()).predict(table().query("sex == 'm'"))


def test_a_term_that_reads_other_rows():
    data = table().assign(rank=lambda d: d["z"].rank())
    noise = NoiseCovariance({"x": 0.1})
    fit = regress("y ~ x + I(x**2) + I(z.rank())", data, noise)
    assert_allclose(fit.coef_, regress("y ~ x + I(x**2) + rank", data, noise).coef_)
    with pytest.raises(ValueError, match=r"z\.rank\(\) depends on the other rows"):
        fit.predict(data.head())
    with pytest.raises(ValueError, match=r"x\.rank\(\) depends on the other rows.*'x'"):
        regress("y ~ I(x.rank())", data, noise)


@pytest.mark.parametrize(
    ("text", "rows", "values"),
    [
        ("x = -0.5", [[1, 0, 0, 0]], [-0.5]),
        ("x - 2 * z = 1e-2", [[1, -2, 0, 0]], [0.01]),
        ("x = z = 0", [[1, 0, 0, 0], [0, 1, 0, 0]], [0, 0]),
        ("I(x**2) = -x", [[1, 0, 1, 0]], [0]),
        ("Intercept + z = 2^-1", [[0, 1, 0, 1]], [0.5]),
    ],
)
def test_hypotheses(text, rows, values):
    fit = regress("y ~ x + z + I(x**2)", table())
    R = np.array(rows)
    gap = R @ fit.params_ - values
    assert_allclose(fit.test(text).statistic, gap @ np.linalg.solve(R @ fit.vcov_ @ R.T, gap))


def survey():
    """Ten strata of four clusters. Nearly half of the clusters have nobody in the domain."""
    rng = np.random.default_rng(1)
    stratum, psu = np.divmod(np.arange(1200) // 30, 4)
    x = rng.normal(size=1200)
    slope = 1 + 0.5 * rng.normal(size=10)[stratum]
    y = x * slope + rng.normal(size=40)[4 * stratum + psu] + rng.normal(size=1200)
    domain = (rng.random(40) < 0.55)[4 * stratum + psu] & (rng.random(1200) < 0.8)
    w = rng.uniform(1, 4, 1200)
    return pd.DataFrame(dict(linear=y, logistic=y > 0, x=x, stratum=stratum, psu=psu, w=w, domain=domain))


# The slope and the intercept, and their standard errors, from svyglm on subset(design, domain) in R's survey 4.1-1.
SURVEY = {
    ("linear", "psu"): [[0.87905791, 0.13969519], [0.11970453, 0.27724256]],
    ("linear", None): [[0.87905791, 0.13969519], [0.08521521, 0.07029448]],
    ("logistic", "psu"): [[0.79313461, 0.17192800], [0.14754219, 0.30147211]],
    ("logistic", None): [[0.79313461, 0.17192800], [0.11188901, 0.09886688]],
}


@pytest.mark.parametrize(("family", "clusters"), SURVEY)
def test_a_domain_keeps_the_whole_design(family, clusters):
    data = survey().assign(zeroed=lambda d: d["w"] * d["domain"])
    design = dict(family=family, clusters=clusters, strata="stratum")
    fits = [
        regress(f"{family} ~ x", data, weights="w", subset="domain", **design),
        regress(f"{family} ~ x", data, weights="zeroed", **design),
    ]
    if family == "linear":
        given = dict(sample_weight=data["zeroed"], clusters=data.get(clusters), strata=data["stratum"])
        fits.append(EIVRegression().fit(data[["x"]], data["linear"], **given))
    for fit in fits:
        assert_allclose([fit.params_, np.sqrt(np.diag(fit.vcov_))], SURVEY[family, clusters], rtol=1e-6)


def test_rows_outside_a_subset_may_hold_anything():
    data = table().assign(adult=lambda d: d["age"] > 35)
    data.loc[~data["adult"], ["sex", "x"]] = ["child", np.inf]
    found = regress("y ~ scale(x) + sex", data, subset="adult")
    assert_allclose(found.vcov_, regress("y ~ scale(x) + sex", data[data["adult"]]).vcov_)
    with pytest.raises(ValueError, match="subset names 'age', which must hold True and False"):
        regress("y ~ x", data, subset="age")


def panel(people=2000, waves=5):
    """A baseline value is measured once, with noise of variance 0.5. Half the people are treated from wave 3 on."""
    rng = np.random.default_rng(2)
    person, wave = np.divmod(np.arange(people * waves), waves)
    true, noise, level = rng.normal(size=(3, people))[:, person]
    y = level + 0.4 * wave * true + (person % 2) * (wave >= 3) + rng.normal(size=len(wave))
    data = dict(y=y, person=person, wave=wave, treated=person % 2, baseline=true + np.sqrt(0.5) * noise)
    return pd.DataFrame(data)[rng.random(len(wave)) < 0.7]


def test_noise_that_the_rows_of_a_subject_share():
    call = ("y ~ baseline:wave", panel(), NoiseCovariance({"baseline": 0.5}))
    fit = regress(*call, absorb=["person", "wave"], clusters="person")
    assert abs(fit.coef_.item() - 0.4) < 3 * fit.stderr_.item() < 0.06  # without the correction it is 0.27
    with pytest.raises(ValueError, match="'baseline' is constant within the absorbed levels"):
        regress(*call, absorb=["person", "wave"])


def test_an_event_study_has_the_named_reference_and_predicts_its_table():
    data = panel()
    fit = regress(
        "y ~ treated:C(wave, contr.treatment(2))", data, absorb=["person", "wave"], clusters="person"
    )
    assert [name[-2] for name in fit.coef_.index] == list("0134")
    assert (np.abs(fit.coef_ - [0, 0, 1, 1]) < 3 * fit.stderr_).all()
    is_alone = data.groupby("person")["y"].transform("size") == 1
    assert is_alone.any() and np.array_equal(np.isnan(fit.predict(data)), is_alone)


def test_a_baseline_that_is_nearly_constant_is_reported():
    data = panel().assign(baseline=lambda d: d["baseline"] + 0.01 * (d["wave"] == 0))
    with pytest.warns(EIVWarning) as caught:
        regress("y ~ wave + baseline:wave", data, NoiseCovariance({"baseline": 0.1}), absorb="person")
    assert "make its values there exactly equal" in str(caught[0].message)


def test_absorbing_keeps_the_rows_that_a_term_fills():
    data = panel().assign(since=lambda d: (d["wave"] - 3).where(d["treated"] == 1))
    fits = [
        regress(f"y ~ I({since} >= 0)", frame, absorb=["person", "wave"])
        for since, frame in [("since.fillna(-1)", data), ("since", data.fillna(-1))]
    ]
    assert_allclose(fits[0].coef_, fits[1].coef_)
