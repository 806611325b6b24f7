"""Pickle a spread of fitted models, with all that each shows, for tests/test_stored.py.

Run it once for each release, with that release's code first on the path:

    git archive COMMIT eivomp | tar -x -C FOLDER
    PYTHONPATH=FOLDER python tools/store_models.py tests/stored/format-VERSION.pickle.gz
"""

import gzip
import pickle
import sys
import warnings
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import eivomp
from eivomp import plots
from eivomp.simulate import make_regression

KINDS = [name for name in eivomp.__all__ if hasattr(getattr(eivomp, name), "fit")]
NAMES = list("abcde")


def table(X, labels):
    """Frames are rebuilt from arrays, since one version of pandas may not open another's pickles."""
    return X if labels is None else pd.DataFrame(X, columns=labels)


def drawn(plot, model):
    """Points along every line of a plot, and its labels. Nothing, for a plot that refuses this model."""
    try:
        ax = plot(model, ax=Figure().subplots())
    except (TypeError, ValueError):
        return {}
    points = [np.zeros((0, 2)), *(line.get_xydata()[::10] for line in ax.lines)]
    labels = [ax.get_xlabel(), *ax.get_legend_handles_labels()[1]]
    return {plot.__name__: np.vstack(points), f"{plot.__name__} labels": "; ".join(labels)}


def numbers(model, X):
    """The fitted attributes, predictions and intervals of a model."""
    seen = {name: value for name, value in vars(model).items() if name[-1] == "_" and name[0] != "_"}
    if not hasattr(model, "predict"):
        return seen | {"transform": model.transform(X[:12])}
    seen |= {"predict": model.predict(X[:12]), "predict clean": model.predict(X[:12], clean=True)}
    if hasattr(model, "conf_int"):
        seen["conf_int"] = model.conf_int(0.1)
    if hasattr(model, "predict_proba"):
        seen["predict_proba"] = model.predict_proba(X[:12])
    if hasattr(model, "credible_sets"):
        seen["credible_sets"] = str([columns.tolist() for columns in model.credible_sets(0.9)])
        seen["predict std"] = model.predict(X[:12], return_std=True)[1]
    elif isinstance(model.correction, eivomp.ErrorBars):
        seen["predict xerr"] = model.predict(X[:12], xerr=np.full(X[:12].shape, 0.3))
    if hasattr(model, "anderson_rubin"):
        with suppress(ValueError):  # unless exactly one column has instruments
            seen["anderson_rubin"] = np.array(model.anderson_rubin())
    return seen


def formula_numbers(fit, data):
    """The attributes, intervals, predictions and a test of a result of `regress`."""
    names = ["coef_", "stderr_", "pvalues_", "uncorrected_coef_", "intercept_", "covariance_"]
    seen = {name: np.asarray(getattr(fit, name)) for name in names}
    seen |= {"names": "; ".join(fit.coef_.index), "conf_int": np.asarray(fit.conf_int(0.1))}
    seen |= {"predict": fit.predict(data[-12:]), "predict clean": fit.predict(data[-12:], clean=True)}
    seen["test"] = np.array(fit.test(fit.covariance_.index[0]))
    with suppress(ValueError, AttributeError):  # unless exactly one column has instruments
        seen["anderson_rubin"] = np.array(fit.anderson_rubin())
    return seen


def observe_formula(fit, data):
    """All that a user can see of a result of `regress`."""
    seen = formula_numbers(fit, data) | {"summary": str(fit.summary()), "html": fit._repr_html_()}
    seen["compare"] = eivomp.compare({"fit": fit}).to_frame().to_numpy()
    for plot in (plots.plot_coefficients, plots.plot_path, plots.plot_sensitivity):
        seen |= drawn(plot, fit)
    return seen


def observe(model, X):
    """All that a user can see of a model."""
    seen = numbers(model, X) | {"repr": repr(model)}
    if not hasattr(model, "predict"):
        return seen
    seen["get_support"] = model.get_support()
    if hasattr(model, "summary"):
        seen |= {"summary": str(model.summary()), "html": model.summary()._repr_html_()}
    for plot in (plots.plot_coefficients, plots.plot_inclusion, plots.plot_path, plots.plot_sensitivity):
        seen |= drawn(plot, model)
    return seen


def study():
    """A noisy table, the same with gaps, its response, and a second measurement of each column."""
    design = dict(noise_sd=0.4, error_sd=0.5, columns="ar", correlation=0.5, instruments="paired", seed=0)
    draw = make_regression(120, 5, coef=[2, 0, -1.5, 1], **design)
    has_missing = np.where(np.random.default_rng(0).random(draw.Z.shape) < 0.1, np.nan, draw.Z + 1)
    return draw, draw.Z + 1, has_missing


def pairs():
    """(name, estimator, X, labels, y, arguments of fit) for every estimator with every correction."""
    draw, Z, has_missing = study()
    rng = np.random.default_rng(1)
    outcomes = {
        "EIVLogisticRegression": np.where(draw.y / 2 + rng.logistic(size=120) > 0, "yes", "no"),
        "EIVPoissonRegression": rng.poisson(np.exp(1 + draw.y / 4)),
    }
    bars = rng.uniform(0.2, 0.55, Z.shape)
    for kind, gaps in product(KINDS, [False, True]):
        X, labels, first = (has_missing, NAMES, "a") if gaps else (Z, None, 0)
        y = outcomes.get(kind, draw.y)
        for name, correction in {
            "none": None,
            "noise": eivomp.NoiseCovariance(0.16),
            "estimated noise": eivomp.NoiseCovariance(0.12 * np.eye(5) + 0.03, dof=60),
            "reliability": eivomp.Reliability({first: 0.85}),
            "with y": eivomp.NoiseCovariance(0.16, with_y=0.02),
            "bars": eivomp.ErrorBars(),
            "covariates": eivomp.CovariateCovariance(draw.cov),
            "instruments": eivomp.Instruments([first]),
            "paired": eivomp.Instruments(paired=True),
            "rate": eivomp.MissingRate(0.1),
        }.items():
            rows = np.nan_to_num(has_missing) if name == "rate" and not gaps else X
            given = {"xerr": bars} if name == "bars" else {}
            if name in ("instruments", "paired"):
                given = {"instruments": draw.instruments}
            if kind != "EMLasso" or correction is None:
                model = getattr(eivomp, kind)(**({} if correction is None else {"correction": correction}))
                yield f"{kind}, {name}, gaps={gaps}", model, rows, labels, y, given

    noise = eivomp.NoiseCovariance(0.16)
    designs = {
        "sample_weight": rng.uniform(0.5, 2, 120),
        "clusters": np.arange(120) // 4,
        "yerr": rng.uniform(0.1, 0.4, 120),
        "exposure": rng.uniform(0.5, 2, 120),
    }
    for kind, argument in product([kind for kind in KINDS if kind != "EMLasso"], designs):
        y = outcomes.get(kind, draw.y)
        yield f"{kind}, {argument}", getattr(eivomp, kind)(noise), Z, None, y, {argument: designs[argument]}
    for kind, y in outcomes.items():
        yield (
            f"{kind}, select",
            getattr(eivomp, kind)(noise, select=True, keep=["e"]),
            has_missing,
            NAMES,
            y,
            {},
        )


def corners():
    """The same for some unusual fits."""
    draw, Z, has_missing = study()
    y = draw.y
    noise, partly = eivomp.NoiseCovariance(0.16), np.where(np.arange(120) < 7, np.nan, y)
    redundant = np.c_[Z, Z[:, 0] + Z[:, 1], np.ones(120)]
    yield "collinear", eivomp.EIVRegression(), redundant, None, y, {}
    yield "moments", eivomp.EIVRegression(noise, method="moments"), has_missing, None, partly, {}
    yield "no intercept", eivomp.EIVRegression(noise, fit_intercept=False), has_missing, None, y, {}
    yield "shrunk", eivomp.EIVRegression(eivomp.NoiseCovariance(2.0), method="fuller"), Z, None, y, {}
    yield "no spare row", eivomp.EIVRegression(), Z[:6], None, y[:6], {}
    yield "nothing chosen", eivomp.SparseEIVRegression(noise), Z, None, y[::-1].copy(), {}
    yield "keep", eivomp.SparseEIVRegression(noise, keep=["e"]), has_missing, NAMES, partly, {}
    yield "odd labels", eivomp.ModOMP(n_nonzero_coefs=4), Z, [7, "b", (1, 2), 0.5, "e"], y, {}
    yield "one radius", eivomp.CorrectedLasso(noise, radius=2), Z, None, y, {}
    yield "one target", eivomp.DebiasedEIVRegression(noise, targets=["b"]), has_missing, NAMES, y, {}
    one = eivomp.DebiasedEIVRegression(eivomp.Instruments([0], paired=True), targets=[0])
    yield "instrumented target", one, Z, None, y, {"instruments": draw.instruments[:, :1]}
    yield (
        "kept in the posterior",
        eivomp.BayesianEIVRegression(noise, keep=["e"]),
        has_missing,
        NAMES,
        partly,
        {},
    )
    mean, estimated = eivomp.from_replicates(Z, draw.instruments + 1)
    yield "replicates", eivomp.EIVRegression(estimated), mean, None, y, {}
    wide = make_regression(60, 90, 3, noise_sd=0.4, missing=0.05, columns="ar", correlation=0.7, seed=0)
    yield "wide posterior", eivomp.BayesianEIVRegression(noise), wide.Z, None, wide.y, {}
    yield "wide calibration", eivomp.RegressionCalibration(noise), wide.Z, None, wide.y, {}


def survey(n=300):
    """Columns for every route of `regress`, as arrays."""
    rng = np.random.default_rng(2)
    true, c, d, first, second, error = rng.normal(size=(6, n))
    exposed = rng.random(n) < 0.4
    bar = rng.uniform(0.2, 0.6, n)
    years = rng.uniform(0.5, 2, n)
    signal = true + 0.5 * c + 0.7 * exposed
    y = signal + error
    return {
        "y": y,
        "partly": np.where(np.arange(n) < 9, np.nan, y),
        "ill": np.where(signal > rng.logistic(size=n), "yes", "no"),
        "visits": rng.poisson(years * np.exp(signal / 2)),
        "x": true + 0.4 * first,
        "again": true + 0.4 * second,
        "barred": true + bar * first,
        "gaps": np.where(rng.random(n) < 0.2, np.nan, true),
        "gaps_by_y": np.where(rng.random(n) < 0.6 * (y > 0.5), np.nan, np.exp(true)),
        "zeros": np.where(rng.random(n) < 0.1, 0, true),
        "exact": np.where(np.arange(n) % 3 == 0, true, np.nan),
        "lead": np.maximum(np.exp(true), 0.5),
        "exposed": 1 * (exposed != (rng.random(n) < 0.1)),
        "site": rng.choice(["north", "south", "west"], n),
        "c": c,
        "d": d,
        "twice_c": 2 * c,
        "bar": bar,
        "years": years,
        "w": rng.uniform(0.5, 2, n),
        "group": np.arange(n) % 30,
        "half": np.arange(n) % 2,
    }


def calls():
    """By name, the formula, correction and other arguments of a call for every route of `regress`."""
    data = pd.DataFrame(survey())
    noise = eivomp.NoiseCovariance({"x": 0.16})
    substudy = eivomp.Validation({"exact": "x"})
    external = eivomp.Validation({"exact": "x"}, external=data[["exact", "x"]].dropna())
    replicates = eivomp.from_replicates(data[["x"]].to_numpy(), data[["again"]].to_numpy())[1]
    rates = eivomp.Misclassification({"exposed": (0.9, 0.9)})
    bars = {"xerr": {"barred": "bar"}}
    design = {"weights": "w", "clusters": "group", "strata": "half"}
    in_every_family = {
        "plain": ("x + c + site", None, {}),
        "noise": ("x + c", noise, {}),
        "no intercept": ("0 + x + c", noise, {}),
        "reliability": ("x + center(c)", eivomp.Reliability({"x": 0.85}), {}),
        "replicates": ("x", replicates, {}),
        "product": ("x * site", noise, {}),
        "bars": ("barred + c", eivomp.ErrorBars(), bars),
        "bars in a product": ("barred * c", eivomp.ErrorBars(), bars),
        "gaps": ("gaps + c", None, {}),
        "gaps by y": ("gaps_by_y + c", None, {}),
        "survey": ("x + c", noise, design),
        "collinear": ("x + c + twice_c", None, {}),
        "select": ("x + c + d + site", noise, {"select": True, "keep": "d"}),
        "likelihood": ("x + c", noise, {"method": "likelihood"}),
        "noisy square": ("x + I(x**2) + c", noise, {}),
        "square with gaps": ("gaps + I(gaps**2) + c", None, {}),
        "substudy": ("exact + c", substudy, {}),
        "misclassified": ("exposed + c", rates, {}),
        "limit": ("np.log(lead) + c", eivomp.DetectionLimit({"lead": 0.5}), {}),
    }
    outcomes = {"y": {}, "ill": {"family": "logistic"}, "visits": {"family": "poisson", "exposure": "years"}}
    found = {
        f"{outcome}, {name}": (f"{outcome} ~ {terms}", correction, family | options)
        for outcome, family in outcomes.items()
        for name, (terms, correction, options) in in_every_family.items()
    }
    instruments = eivomp.Instruments(["x"])
    paired = eivomp.Instruments(["x"], paired=True)
    misread = eivomp.Misclassification({"ill": (0.9, 0.95)})
    return found | {
        "moments": ("partly ~ x + gaps", noise, {"method": "moments"}),
        "fuller": ("y ~ x + bs(c, df=4)", noise, {"method": "fuller"}),
        "true covariance": ("y ~ x + c", eivomp.CovariateCovariance({"x": 1}), {}),
        "with y": ("y ~ x + c", eivomp.NoiseCovariance({"x": 0.16}, with_y={"x": 0.02}), {}),
        "zeros": ("y ~ zeros + c", eivomp.MissingRate({"zeros": 0.1}), {}),
        "instruments": ("y ~ x + c", instruments, {"instruments": "again"}),
        "instrumented product": ("y ~ x * c", instruments, {"instruments": "again"}),
        "two corrections": (
            "y ~ x + c",
            [instruments, eivomp.Reliability({"c": 0.9})],
            {"instruments": "again"},
        ),
        "yerr": ("y ~ x + c", noise, {"yerr": "bar"}),
        "absorb": ("y ~ x + c", noise, {"absorb": ["group", "site"], "clusters": "group"}),
        "absorb and select": ("y ~ x + c + d", noise, {"absorb": "group", "select": True}),
        "absorb and targets": ("y ~ x + c + d", noise, {"absorb": "group", "targets": "c"}),
        "targets": ("y ~ x + c + d + site", noise, {"targets": ["site", "c"]}),
        "instrumented target": ("y ~ x + c + d", paired, {"targets": "x", "instruments": "again"}),
        "external sample": ("y ~ exact + c", external, {}),
        "substudy in a survey": ("y ~ exact + c", substudy, design),
        "spline with bars": ("y ~ bs(barred, df=4) + c", eivomp.ErrorBars(), bars),
        "mixed records": ("y ~ exposed + x + gaps", [rates, noise], {}),
        "misclassified outcome": ("ill ~ x + c", misread, {"family": "logistic"}),
    }


def formula_records():
    """A record for each of the `calls`. All share one table."""
    columns = survey()
    data = pd.DataFrame(columns)
    for name, (formula, correction, options) in calls().items():
        fit = eivomp.regress(formula, data, correction, **options)
        yield name, {"data": columns, "pickle": pickle.dumps(fit), "seen": observe_formula(fit, data)}


def main(path):
    warnings.simplefilter("ignore", UserWarning)
    records = {}
    for name, model, X, labels, y, given in [*pairs(), *corners()]:
        try:
            model.fit(table(X, labels), y, **given)
        except (TypeError, ValueError) as error:  # not every estimator takes every correction
            print(f"Left out {name}: {str(error)[:70]}")
            continue
        data = {"X": X, "labels": labels, "y": y, "given": given}
        records[name] = data | {"pickle": pickle.dumps(model), "seen": observe(model, table(X, labels))}
    records |= {f"regress, {name}": record for name, record in formula_records()}
    Path(path).write_bytes(gzip.compress(pickle.dumps(records), mtime=0))
    print(f"{len(records)} models, from the code in {Path(eivomp.__file__).parent}")


if __name__ == "__main__":
    main(sys.argv[1])
