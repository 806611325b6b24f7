"""Cox's model through `regress`: R's values on clean data, its input, and the truth under noise and records."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, softmax

from eivomp import (
    DetectionLimit,
    EIVWarning,
    Misclassification,
    NoiseCovariance,
    Reliability,
    Replicates,
    Validation,
    impute,
    regress,
)
from eivomp.datasets import load_nhefs

SMOKERS = load_nhefs().frame.dropna()
SMOKERS = SMOKERS.assign(
    whole=np.ceil(SMOKERS["years"]),
    w=1 + SMOKERS["cigarettes"] / 10,
    g=np.arange(len(SMOKERS)) % 60,
    s=np.arange(len(SMOKERS)) % 5,
)
NEW = pd.DataFrame({"sbp": [120, 160], "female": [1, 0], "education": [1, 3]})


def cox(outcome, data=SMOKERS, correction=None, terms="sbp + female", **options):
    return regress(f"Surv({outcome}) ~ {terms}", data, correction, family="cox", **options)


def cohort(n=1200, seed=0):
    """A skewed x with a log hazard ratio of 0.8, and a binary b with one of 0.6. Each site has its own baseline."""
    rng = np.random.default_rng(seed)
    site = rng.integers(0, 4, n)
    x = rng.lognormal(0, 0.5, n) + site / 2
    b = rng.random(n) < 0.4
    time = rng.exponential(np.exp(1 + site - 0.8 * x - 0.6 * b)) ** (1 + site / 4)
    end = rng.uniform(0.5, 4, n)
    return pd.DataFrame({"time": time.clip(max=end), "died": time < end, "x": x, "b": b, "site": site}), rng


# From R's survival 3.5 with robust=TRUE; the last is from svycoxph. Both coefficients, and their standard errors.
@pytest.mark.parametrize(
    ("outcome", "options", "expected"),
    [
        ("years, died", {}, [0.0263912494, -0.39711648, 0.00248724221, 0.121214027]),
        ("whole, died", {}, [0.0264816302, -0.398911153, 0.00251021597, 0.12115307]),
        ("age, age + years, died", {}, [0.0105810691, -0.47552177, 0.00318281217, 0.121641889]),
        ("whole, died", {"absorb": "education"}, [0.0214331001, -0.367946674, 0.00259096644, 0.12252917]),
        ("whole, died", {"weights": "w"}, [0.0251953034, -0.423087541, 0.00289751865, 0.13066039]),
        ("whole, died", {"clusters": "g"}, [0.0264816302, -0.398911153, 0.00274224713, 0.0951482382]),
        (
            "age, age + whole, died",
            {"absorb": ["quit", "education"], "clusters": "g", "weights": "w"},
            [0.00951213922, -0.462208089, 0.00349024201, 0.134715081],
        ),
        (
            "whole, died",
            {"clusters": "g", "strata": "s", "weights": "w"},
            [0.0251953034, -0.423087541, 0.00324379569, 0.116472035],
        ),
    ],
)
def test_clean_fits_equal_those_of_r(outcome, options, expected):
    fit = cox(outcome, **options)
    assert_allclose([*fit.coef_, *fit.stderr_], expected, rtol=1e-7)
    assert list(fit.params_.index) == ["sbp", "female"] and fit.plan_.engine == "partial likelihood"


# From R's survfit, whose standard errors are model-based, and so differ by a few percent.
@pytest.mark.parametrize(
    ("outcome", "absorb", "risks", "errors"),
    [
        ("years, died", None, [0.05180470687, 0.2034008894], [0.00611930963, 0.01941042539]),
        ("whole, died", "education", [0.1007773267, 0.1111372807], [0.01667189353, 0.02089110988]),
    ],
)
def test_risks_equal_those_of_r_also_after_storing(outcome, absorb, risks, errors):
    fit = pickle.loads(pickle.dumps(cox(outcome, absorb=absorb)))
    found = fit.predict(NEW, time=5, interval=True)
    assert_allclose(found["estimate"], risks, rtol=1e-7)
    assert_allclose(found["stderr"], errors, rtol=0.05)
    assert not fit.predict(NEW, time=0).any()
    survival = [1 - fit.predict(NEW, time=time) for time in (2, (2, 5))]
    assert_allclose(1 - survival[0] * survival[1], risks)
    assert_allclose(np.diff(np.log(fit.predict(NEW))), fit.coef_ @ [40, -1])
    with pytest.raises(ValueError, match="from 0 to 10"):
        fit.predict(NEW, time=11)


@pytest.mark.filterwarnings("ignore:The hazards are far")
def test_a_stored_baseline_does_not_grow_with_the_rows():
    small, large = (cox("time, died", cohort(n)[0], terms="x") for n in (4000, 40_000))
    assert len(pickle.dumps(large)) < 1.1 * len(pickle.dumps(small))


@pytest.mark.parametrize(
    "outcome",
    [
        "years, died + 1",
        "years, died == 1",
        "years, status == 'dead'",
        "time=years, event=died",
        "7 * years, died",
    ],
)
def test_the_codings_of_r_give_one_fit(outcome):
    data = SMOKERS.assign(status=np.where(SMOKERS["died"], "dead", "alive"))
    assert_allclose(cox(outcome, data).coef_, cox("years, died").coef_)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("years - 1, died", "time is negative"),
        ("years, years / 2, died", "entry is not before the exit"),
        ("years, years, died", "entry is not before the exit"),
        ("years, education", "event has the values"),
        ("years, status", "status == 'dead'"),
        ("years, 0 * died", "no event"),
        ("status, died", "time holds"),
        ("date, died", "time holds"),
    ],
)
def test_bad_times_and_events_are_refused_by_name(outcome, message):
    data = SMOKERS.assign(status=np.where(SMOKERS["died"], "dead", "alive"), date=pd.Timestamp("2000-01-01"))
    with pytest.raises(ValueError, match=message):
        cox(outcome, data)


def test_the_outcome_and_the_family_must_agree():
    with pytest.raises(ValueError, match='family="cox"'):
        regress("Surv(years, died) ~ sbp", SMOKERS)
    with pytest.raises(ValueError, match=r"Surv\(time, event\)"):
        regress("years ~ sbp", SMOKERS, family="cox")
    with pytest.raises(ValueError, match='absorb="education"'):
        cox("years, died", terms="sbp + strata(education)")
    with pytest.raises(ValueError, match="as exact"):
        cox("years, died", correction=Misclassification({"died": (0.9, 0.9)}))


def test_rows_without_a_time_an_event_or_a_level_are_left_out():
    data = SMOKERS.reset_index(drop=True)
    gaps = data.assign(
        **{name: data[name].mask(data.index % 50 == k) for k, name in enumerate(["years", "died", "quit"])}
    )
    fits = (cox("years, died", table, absorb="quit") for table in (gaps, gaps.dropna()))
    assert_allclose(*(fit.coef_ for fit in fits))


def test_what_the_baseline_takes_up_is_left_out():
    with pytest.warns(EIVWarning, match="'female' can be computed .* baseline"):
        fit = cox("years, died", terms="sbp * female", absorb="female")
    women = cox("years, died", SMOKERS[SMOKERS["female"] == 1], terms="sbp")
    assert_allclose(fit.contrast("sbp + sbp:female").iloc[0, :2], [*women.coef_, *women.stderr_])


def test_a_group_without_events_gets_a_warning_and_a_wide_interval():
    data = SMOKERS.assign(spared=(SMOKERS["died"] == 0) & (SMOKERS["g"] == 0))
    with pytest.warns(EIVWarning, match="'spared' would be 0 or infinite"):
        fit = cox("years, died", data, terms="sbp + spared")
    assert -4 < fit.coef_["spared"] < 0 and fit.stderr_["spared"] > 0.9
    assert_allclose(fit.coef_["sbp"], cox("years, died", terms="sbp").coef_["sbp"], rtol=0.02)


@pytest.mark.parametrize("size", [2, 3, 10])
@pytest.mark.parametrize(
    "options", [{}, {"clusters": "set"}, {"clusters": "other"}, {"strata": "set"}], ids=str
)
@pytest.mark.parametrize("by_entry", [False, True])
def test_the_robust_variance_in_matched_sets_is_the_inverse_information(size, options, by_entry):
    """Twenty samples give the mean ratio to about 2%. The sets are levels, or have periods of their own."""
    ratios = []
    for seed in range(20):
        x, level, time = np.random.default_rng(seed).normal(size=(3, 900))
        sets = np.arange(900) // size
        data = {"x": x, "time": -np.log(ndtr(time)) / np.exp(level[sets] + 0.3 * x), "set": sets}
        data["other"] = np.arange(900) % 301
        data |= {"stop": sets + 1 - 1 / (1 + data["time"]), "died": np.ones(900)}
        outcome, absorb = ("set, stop, died", None) if by_entry else ("time", "set")
        with warnings.catch_warnings(action="ignore", category=EIVWarning):  # a drift, by chance
            fit = cox(outcome, data, terms="x", absorb=absorb, **options)
        ratios.append(fit.stderr_["x"] ** 2 * information_of_sets(data, fit.coef_["x"], size))
    assert abs(np.mean(ratios) - 1) < 0.08


def test_matched_sets_warn_of_many_ties_and_of_risks_and_a_large_level_leaves_their_variance():
    x, time = np.random.default_rng(0).normal(size=(2, 600))
    pairs = pd.DataFrame({"x": x, "time": np.exp(time), "set": np.arange(600) // 2})
    with pytest.warns(EIVWarning, match="events are tied"):
        cox("time", pairs.assign(time=np.ceil(pairs["time"])), terms="x", absorb="set")
    fit = cox("time", pairs, terms="x", absorb="set")
    with pytest.warns(EIVWarning, match="risks are biased"):
        fit.predict(pairs[:1], time=0.01)
    uninformative = pairs.assign(x=0.0, set=-1)
    together = cox("time", pd.concat([pairs, uninformative], ignore_index=True), terms="x", absorb="set")
    assert_allclose(together.stderr_, fit.stderr_)


def information_of_sets(data, coef, size):
    """The information of the partial likelihood, by the textbook's sum over the risk sets."""
    order = np.argsort(data["time"].reshape(-1, size), axis=1)
    x = np.take_along_axis(data["x"].reshape(-1, size), order, axis=1)
    total = 0
    for first in range(size):
        shares = softmax(coef * x[:, first:], axis=1)
        total += np.sum(shares * x[:, first:] ** 2) - np.sum(np.sum(shares * x[:, first:], axis=1) ** 2)
    return total


def test_crossing_hazards_get_a_warning_and_proportional_ones_seldom_do():
    rng = np.random.default_rng(0)
    treated = rng.random(600) < 0.5
    with pytest.warns(EIVWarning, match="'treated' changes with time"):
        cox("time", {"time": rng.weibull(np.where(treated, 2, 1)), "treated": treated}, terms="treated")
    with pytest.warns(), pytest.MonkeyPatch.context() as patch:
        patch.setattr("eivomp._inference.survival.fit.MODEL_CHECK_LEVEL", 0.2)
        fits = [cox("time, died", cohort(300, seed)[0], terms="x + b", absorb="site") for seed in range(100)]
    assert 8 <= sum(bool(fit.diagnostics_) for fit in fits) <= 32  # 20, within three standard errors


def test_a_risk_needs_follow_up_in_every_level_and_the_time_is_no_covariate():
    is_short = SMOKERS["education"] == 3
    short = SMOKERS.assign(years=SMOKERS["years"].clip(upper=10 - 7 * is_short))
    fit = cox("years, died * (years < 3)", short, absorb="education")
    assert fit.predict(NEW[:1], time=5) > 0
    with pytest.raises(ValueError, match="from 0 to 3"):
        fit.margins("female", short, time=5)
    with pytest.raises(ValueError, match="from 36 to"):
        cox("age, age + years, died", terms="sbp + age").predict(SMOKERS, time=10)
    with pytest.raises(ValueError, match="reveal the outcome"):
        cox("years, died", terms="sbp + sbp:np.log(years)")


def test_splitting_the_follow_up_of_a_noisy_exposure_changes_little():
    data, rng = cohort(600)
    data = data.assign(id=data.index, x=data["x"] + 0.5 * rng.normal(size=600))
    periods = [data[data["time"] > start].assign(start=start) for start in range(4)]
    split = pd.concat(periods, ignore_index=True).eval("stop = start + 1")
    split = split.assign(
        died=split["died"] & (split["time"] <= split["stop"]), stop=split[["time", "stop"]].min(axis=1)
    )
    whole = cox("time, died", data, NoiseCovariance({"x": 0.25}), "x + b", absorb="site")
    parts = cox(
        "start, stop, died", split, NoiseCovariance({"x": 0.25}), "x + b", absorb="site", clusters="id"
    )
    assert (np.abs(parts.coef_ - whole.coef_) < whole.stderr_).all()


def test_person_time_and_periods_take_true_values_in_the_other_families_too():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    time = rng.exponential(10 * np.exp(-0.8 * x))
    data = pd.DataFrame({"x": x + 0.7 * rng.normal(size=600), "time": time.clip(max=10), "died": time < 10})
    options = {"correction": NoiseCovariance({"x": 0.49}), "method": "likelihood"}
    rates = regress("died ~ x", data, family="poisson", exposure="time", **options)
    assert abs(rates.coef_["x"] - 0.8) < 3 * rates.stderr_["x"] < 0.4
    periods = pd.concat(data[time > start].assign(start=start) for start in (0, 4, 8)).reset_index(names="id")
    periods["died"] &= periods["time"] < periods["start"] + 4
    plain, clustered = (
        regress("died ~ x + C(start)", periods, family="logistic", clusters=name, **options)
        for name in (None, "id")
    )
    assert abs(clustered.coef_["x"] - plain.coef_["x"]) < plain.stderr_["x"] / 2


def with_record(kind):
    data, rng = cohort()
    noise = 0.5 * rng.normal(size=(2, len(data)))
    if kind == "noise":
        return data.assign(x=data["x"] + noise[0]), NoiseCovariance({"x": 0.25})
    if kind == "missing":
        return data.assign(
            x=data["x"].mask(rng.random(len(data)) < np.where(data["time"] < 0.5, 0.6, 0.1))
        ), None
    if kind == "substudy":
        exact = data["x"].where(rng.random(len(data)) < 0.25)
        return data.assign(x=exact, w=2 * (data["x"] + noise[0])), Validation({"x": "w"})
    if kind == "replicates":
        return data.assign(u=data["x"] + noise[0], v=data["x"] + noise[1]).drop(columns="x"), Replicates(
            {"x": ["u", "v"]}
        )
    if kind == "limit":
        return data.assign(x=data["x"].clip(1.4)), DetectionLimit({"x": 1.4})
    return data.assign(b=data["b"] ^ (rng.random(len(data)) < 0.15)), Misclassification({"b": (0.85, 0.85)})


@pytest.mark.filterwarnings("ignore:The complete rows disagree")
@pytest.mark.parametrize("kind", ["noise", "missing", "substudy", "replicates", "limit", "misclassification"])
def test_every_record_recovers_the_fit_to_the_true_values(kind, monkeypatch):
    monkeypatch.setattr("eivomp._inference.imputation.fit.MONTE_CARLO_SHARE", 0.2)
    truth = cohort()[0]
    exact = cox("time, died", truth, terms="x + b", absorb="site")
    fit = cox("time, died", *with_record(kind), terms="x + b", absorb="site")
    # The two fits share the outcomes, so their difference varies less than the corrected one does.
    assert (np.abs(fit.coef_ - exact.coef_) < 2.5 * fit.stderr_).all() and (
        fit.stderr_ < 2.2 * exact.stderr_
    ).all()
    rows = truth.head(4).assign(w=np.nan)
    risks = fit.predict(rows, clean=True, time=1, interval=True)
    assert (np.abs(risks["estimate"] - exact.predict(rows, time=1)) < 2.5 * risks["stderr"]).all()


@pytest.mark.usefixtures("short_chains")
def test_the_order_of_the_rows_does_not_matter_and_impute_takes_survival_times():
    data = load_nhefs().frame
    first, second = (cox("years, died", table, Reliability({"sbp": 0.7})) for table in (data, data[::-1]))
    assert_allclose(first.coef_, second.coef_, rtol=0.002)
    (frame,) = impute("Surv(years, died) ~ sbp + cholesterol", data, m=1, family="cox", absorb="female")
    assert frame.notna().all(axis=None)
