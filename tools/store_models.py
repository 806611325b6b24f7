"""Pickle a spread of fitted models, with all that each shows, for tests/test_stored.py.

Run it once for each release, with that release's code first on the path:

    git archive COMMIT eivomp | tar -x -C FOLDER
    PYTHONPATH=FOLDER python tools/store_models.py tests/stored/format-VERSION.pickle.gz
"""

import gzip
import pickle
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import eivomp
from eivomp import plots
from eivomp.simulate import make_regression

KINDS = ["EIVRegression", "ModOMP", "SparseEIVRegression", "CorrectedLasso", "MUSelector"]
NAMES = list("abcde")


def table(X, labels):
    """Frames are rebuilt from arrays, since one version of pandas may not open another's pickles."""
    return X if labels is None else pd.DataFrame(X, columns=labels)


def drawn(plot, model):
    """Points along every line of a plot, and its labels. Nothing, for a plot that refuses this model."""
    try:
        ax = plot(model, ax=Figure().subplots())
    except TypeError:
        return {}
    points = [np.zeros((0, 2)), *(line.get_xydata()[::10] for line in ax.lines)]
    labels = [ax.get_xlabel(), *ax.get_legend_handles_labels()[1]]
    return {plot.__name__: np.vstack(points), f"{plot.__name__} labels": "; ".join(labels)}


def numbers(model, X):
    """The fitted attributes, predictions and intervals of a model."""
    seen = {name: value for name, value in vars(model).items() if name[-1] == "_" and name[0] != "_"}
    seen |= {"predict": model.predict(X[:12]), "predict clean": model.predict(X[:12], clean=True)}
    if hasattr(model, "conf_int"):
        seen["conf_int"] = model.conf_int(0.1)
    return seen


def observe(model, X):
    """All that a user can see of a model."""
    seen = numbers(model, X) | {"repr": repr(model), "get_support": model.get_support()}
    if hasattr(model, "summary"):
        seen |= {"summary": str(model.summary()), "html": model.summary()._repr_html_()}
    for plot in (plots.plot_coefficients, plots.plot_path, plots.plot_sensitivity):
        seen |= drawn(plot, model)
    return seen


def cases():
    """(name, estimator, X, labels, y, instruments): every estimator and correction, then some corners."""
    design = dict(noise_sd=0.4, error_sd=0.5, columns="ar", correlation=0.5, instruments="paired", seed=0)
    draw = make_regression(120, 5, coef=[2, 0, -1.5, 1], **design)
    Z, y, U = draw.Z + 1, draw.y, draw.instruments
    gappy = np.where(np.random.default_rng(0).random(Z.shape) < 0.1, np.nan, Z)
    erased = np.nan_to_num(gappy)
    for kind, gaps, labels in product(KINDS, [False, True], [None, NAMES]):
        X, first = gappy if gaps else Z, labels[0] if labels else 0
        for name, correction in {
            "none": None,
            "noise": eivomp.NoiseCovariance(0.16),
            "estimated noise": eivomp.NoiseCovariance(0.12 * np.eye(5) + 0.03, dof=60),
            "reliability": eivomp.Reliability({first: 0.85}),
            "covariates": eivomp.CovariateCovariance(draw.cov),
            "instruments": eivomp.Instruments([first]),
            "paired": eivomp.Instruments(paired=True),
            "rate": eivomp.MissingRate(0.1),
        }.items():
            title = f"{kind}, {name}, gaps={gaps}, names={labels is not None}"
            rows = erased if name == "rate" and not gaps else X
            instruments = U if name in ("instruments", "paired") else None
            yield title, getattr(eivomp, kind)(correction), rows, labels, y, instruments

    noise, partly = eivomp.NoiseCovariance(0.16), np.where(np.arange(120) < 7, np.nan, y)
    redundant = np.c_[Z, Z[:, 0] + Z[:, 1], np.ones(120)]
    yield "collinear", eivomp.EIVRegression(), redundant, None, y, None
    yield "moments", eivomp.EIVRegression(noise, method="moments"), gappy, None, partly, None
    yield "no intercept", eivomp.EIVRegression(noise, fit_intercept=False), gappy, None, y, None
    yield "shrunk", eivomp.EIVRegression(eivomp.NoiseCovariance(2.0), method="fuller"), Z, None, y, None
    yield "no spare row", eivomp.EIVRegression(), Z[:6], None, y[:6], None
    yield "nothing chosen", eivomp.SparseEIVRegression(noise), Z, None, y[::-1].copy(), None
    yield "keep", eivomp.SparseEIVRegression(noise, keep=["e"]), gappy, NAMES, partly, None
    yield "odd labels", eivomp.ModOMP(n_nonzero_coefs=4), Z, [7, "b", (1, 2), 0.5, "e"], y, None
    yield "one radius", eivomp.CorrectedLasso(noise, radius=2), Z, None, y, None


def main(path):
    warnings.simplefilter("ignore", UserWarning)
    records = {}
    for name, model, X, labels, y, instruments in cases():
        model.fit(table(X, labels), y, instruments)
        data = {"X": X, "labels": labels, "y": y, "instruments": instruments}
        records[name] = data | {"pickle": pickle.dumps(model), "seen": observe(model, table(X, labels))}
    Path(path).write_bytes(gzip.compress(pickle.dumps(records), mtime=0))
    print(f"{len(records)} models, from the code in {Path(eivomp.__file__).parent}")


if __name__ == "__main__":
    main(sys.argv[1])
