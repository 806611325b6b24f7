"""Models that a released version pickled open whole, and today's pickles name nothing private.

tools/store_models.py wrote stored/format-*.pickle.gz, from the released code. Never rewrite those files.
"""

import copy
import gzip
import html
import io
import pickle
import re
import subprocess
import sys
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from store_models import calls, formula_numbers, numbers, observe, observe_formula, table

import eivomp
from eivomp import (
    BayesianEIVRegression,
    CorrectedLasso,
    EIVRegression,
    NoiseCovariance,
    RegressionCalibration,
    SparseEIVRegression,
)
from eivomp.plots import plot_sensitivity
from eivomp.simulate import make_regression

pytestmark = pytest.mark.usefixtures("short_chains")
STORED = Path(__file__).parent / "stored"
EVERY_RECORD = {
    f"{path.name.split('.')[0]}: {name}": record
    for path in sorted(STORED.glob("format-*.pickle.gz"))
    for name, record in pickle.loads(gzip.decompress(path.read_bytes())).items()
}
RECORDS = {name: record for name, record in EVERY_RECORD.items() if "X" in record}
FORMULAS = {name: record for name, record in EVERY_RECORD.items() if "data" in record}
CALLS = calls()
assert RECORDS and FORMULAS


class PublicOnly(pickle.Unpickler):
    """Opens a pickle only if it names nothing but our constructor of public classes, and NumPy's arrays."""

    def find_class(self, module, name):
        assert module.split(".")[0] == "numpy" or (module == "eivomp" and name == "_new"), (
            module,
            name,
        )
        return super().find_class(module, name)


def reopened(model):
    return PublicOnly(io.BytesIO(pickle.dumps(model))).load()


def assert_shows(seen, expected, rtol):
    for name, value in expected.items():
        if isinstance(value, str):
            assert seen[name] == value, name
        elif isinstance(value, list):
            assert [list(entry) for entry in seen[name]] == [list(entry) for entry in value], name
        elif value is None or np.asarray(value).dtype.kind != "f":
            assert np.array_equal(seen[name], value), name
        else:
            assert_allclose(seen[name], value, rtol=rtol, atol=rtol, err_msg=name)


def without_noise_axis(seen):
    """The sensitivity plot draws the released curves, but over an axis in the user's own terms."""
    if "plot_sensitivity" not in seen:
        return seen
    return seen | {"plot_sensitivity": seen["plot_sensitivity"][:, 1], "plot_sensitivity labels": None}


def substance(summary):
    """What a summary, as text or HTML, must keep: its table, the numbers in its notes, and its stored warnings.

    The words of the notes may change between releases.
    """
    grid, notes = re.fullmatch(r"(.*(?:</table>|\n-+\n))(.*)", summary, re.DOTALL).groups()
    notes, _, warned = html.unescape(notes).partition("Warning: ")
    return [[grid], re.findall(r"-?(?:\d+(?:\.\d+)?(?:e[+-]\d+)?%?|\binf\b)", notes), [warned]]


def comparable(seen):
    """The part of what a user sees of a model that must be the same in every release."""
    summaries = {name: substance(seen[name]) for name in ("summary", "html") if name in seen}
    return without_noise_axis(seen) | summaries


@pytest.mark.parametrize("form", ["summary", "html"])
def test_only_the_words_of_a_summarys_notes_may_change(form):
    shown = next(
        record["seen"][form]
        for record in RECORDS.values()
        if re.search("120 rows.*Warning: X is constant", record["seen"].get(form, ""), re.DOTALL)
    )
    assert substance(shown.replace("120 rows", "120 observations")) == substance(shown)
    for old, new in [("std err", "std dev"), ("120 rows", "121 rows"), ("is constant", "is the same")]:
        assert substance(shown.replace(old, new)) != substance(shown)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RECORDS)
def test_a_released_pickle_opens_whole(name):
    record = RECORDS[name]
    model, X = pickle.loads(record["pickle"]), table(record["X"], record["labels"])
    stored_again = reopened(model)
    assert_shows(numbers(model, X), numbers(stored_again, X), rtol=1e-12)
    assert_shows(comparable(observe(stored_again, X)), comparable(record["seen"]), rtol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FORMULAS)
def test_a_released_formula_fit_opens_whole(name):
    record = FORMULAS[name]
    fit, data = pickle.loads(record["pickle"]), pd.DataFrame(record["data"])
    stored_again = reopened(fit)
    assert_shows(formula_numbers(fit, data), formula_numbers(stored_again, data), rtol=1e-12)
    assert_shows(comparable(observe_formula(stored_again, data)), comparable(record["seen"]), rtol=1e-8)


def assert_near_released(seen, released):
    """For an estimator that has changed since, as that for missing values has: within one standard error."""
    assert not (np.abs(seen["coef_"] - released["coef_"]) > released["stderr_"]).any()


def assert_keeps_all_controls(seen, released):
    """In these tables the plan keeps every control, where a test chose before. That moves an effect only a little."""
    assert_near_released(seen, released)
    assert_allclose(seen["predict"], released["predict"], rtol=1e-3, atol=1e-3)


def corrected_column(model):
    """With missing values, the released uncorrected fit of a binary or count outcome had corrected for them."""
    return {"uncorrected_coef_"} if model.plan_.engine == "corrected score" and model.plan_.missing else set()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FORMULAS)
def test_a_released_call_gives_the_released_numbers(name):
    record = FORMULAS[name]
    data = pd.DataFrame(record["data"])
    formula, correction, options = CALLS[name.partition("regress, ")[2]]
    fit = eivomp.regress(formula, data, correction, **options)
    seen = formula_numbers(reopened(fit), data)
    assert_shows(seen, formula_numbers(fit, data), rtol=1e-12)
    if (
        "maximum was not found" in record["seen"]["summary"]
    ):  # the released estimate said that it might be off
        assert_near_released(seen, record["seen"] | {"stderr_": 2 * record["seen"]["stderr_"]})
    elif fit.plan_.missing in ("impute", "fiml") or fit.plan_.engine == "imputation":
        assert_near_released(seen, record["seen"])
    elif "targets" in options:
        assert_keeps_all_controls(seen, record["seen"])
    else:
        assert_shows(
            seen, {key: record["seen"][key] for key in seen.keys() - corrected_column(fit)}, rtol=1e-4
        )


# Fits whose released estimator was biased. Their coefficients may move, by less than one standard error.
CORRECTED = [
    "format-1: EIVRegression, sample_weight",  # the default subtracted too much noise in a small sample
    "format-1: DebiasedEIVRegression, bars, gaps=True",  # a row's weight depended on which values it lacked
    # Fuller's adjustment now allows for the exact columns, among the rows that record the noisy ones.
    "format-0: SparseEIVRegression, reliability, gaps=True, names=False",
    "format-0: SparseEIVRegression, reliability, gaps=True, names=True",
    "format-1: SparseEIVRegression, reliability, gaps=True",
    "format-1: DebiasedEIVRegression, reliability, gaps=True",
]

# In these fits the released search took column 1, whose true coefficient is 0, for its noisy neighbours' sake.
FALSE_COLUMN = re.compile(
    r"(Sparse|Debiased)EIVRegression, ((noise|with y), gaps=False|sample_weight|clusters|yerr)"
)


def assert_drops_the_false_column(model, X, y, given, released):
    if isinstance(model, eivomp.DebiasedEIVRegression):  # it predicts by a sparse fit
        assert_near_released(numbers(model, X), released)
        sparse = eivomp.SparseEIVRegression(model.correction).fit(X, y, **given)
        assert_allclose(model.predict(X), sparse.predict(X), rtol=1e-6)
        return
    assert released["coef_"][1] != 0 and np.flatnonzero(model.coef_).tolist() == [0, 2, 3]
    assert (np.abs(model.coef_ - [2, 0, -1.5, 1, 0]) <= 2 * model.stderr_)[[0, 2, 3]].all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", RECORDS)
def test_a_clone_fits_to_the_released_numbers(name):
    record = RECORDS[name]
    X = table(record["X"], record["labels"])
    given = record["given"] if "given" in record else {"instruments": record["instruments"]}
    model = clone(pickle.loads(record["pickle"])).fit(X, record["y"], **given)
    seen = numbers(reopened(model), X)
    assert_shows(seen, numbers(model, X), rtol=1e-12)
    if FALSE_COLUMN.search(name):
        assert_drops_the_false_column(model, X, record["y"], given, record["seen"])
        return
    if name in CORRECTED or model.plan_.missing == "impute":
        assert_near_released(seen, record["seen"])
        return
    if isinstance(model, eivomp.DebiasedEIVRegression):
        assert_keeps_all_controls(seen, record["seen"])
        whole = EIVRegression(model.correction, method="fuller").fit(X, record["y"], **given)
        assert_allclose(model.conf_int()[model.support_], whole.conf_int()[model.support_], rtol=1e-6)
        return
    if isinstance(
        model, BayesianEIVRegression
    ):  # the released chain was short, and had a Monte Carlo error of its own
        released = record["seen"]
        assert (np.abs(seen["coef_"] - released["coef_"]) <= released["stderr_"].max() / 2).all()
        assert_allclose(seen["inclusion_probability_"], released["inclusion_probability_"], atol=0.15)
        return
    if name == "format-1: wide calibration":  # its noisy near-duplicates now share a variance
        assert np.std(seen["transform"] - record["seen"]["transform"]) < 0.4 / 5  # of the noise's size
        return
    # The count of gradient steps turns on the last bit. Intervals now allow for leverage, and F for unequal variances.
    changed = {"n_iter_", "conf_int", "stderr_", "instrument_strength_"}
    if "clusters" in given:  # CR2, which is held to the released standard errors below
        changed |= {"covariance_", "pvalues_", "fdr_pvalues_", "family_pvalues_"}
    if "CovariateCovariance" in record["seen"]["repr"]:  # its degrees of freedom now allow for long tails
        changed |= {"pvalues_", "fdr_pvalues_", "family_pvalues_"}
    if name.startswith("format-2"):
        changed = {"n_iter_"}
    elif "anderson_rubin" in record["seen"]:  # the score form, where the released set had the Wald form
        changed.add("anderson_rubin")
        if len(record["seen"]["anderson_rubin"]):  # the Wald form could reject every value
            assert_allclose(seen["anderson_rubin"], record["seen"]["anderson_rubin"], rtol=0.05)
    released = {
        key: record["seen"][key]
        for key in seen.keys() & record["seen"].keys() - changed - corrected_column(model)
    }
    # These come from iterations that are stopped early on purpose, so their fourth digit depends on the route.
    rough = {"coef_path_", "predict", "predict clean"} if np.isnan(record["X"]).any() else {"coef_path_"}
    assert_shows(seen, {key: released[key] for key in released.keys() - rough}, rtol=1e-4)
    assert_shows(seen, {key: released[key] for key in released.keys() & rough}, rtol=1e-3)
    if "stderr_" in seen:  # no row here has much leverage
        assert_allclose(
            seen["stderr_"], record["seen"]["stderr_"], rtol=0.03 if "clusters" in given else 0.02
        )


@pytest.mark.parametrize("version", ["format-1", "format-2"])
def test_every_released_class_is_stored(version):
    shown = " ".join(record["seen"]["repr"] for name, record in RECORDS.items() if name.startswith(version))
    assert len(set(re.findall(r"\b([A-Z]\w+)\(", shown)) & set(eivomp.__all__)) == 17


def test_the_oldest_file_opens():
    """It holds a list of (fitted model, rows, its predictions for them, its intervals or None)."""
    for model, X, predictions, intervals in pickle.loads((STORED / "0.1.0.pickle").read_bytes()):
        assert_allclose(model.predict(X), predictions)
        assert type(model).__name__ in repr(model)
        if intervals is not None:
            assert_allclose(model.conf_int(), intervals)
            assert type(model).__name__ in str(model.summary())
            plt.close(plot_sensitivity(model).figure)


def test_a_released_pickle_opens_before_eivomp_is_imported():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).summary())"
    record = RECORDS["format-0: keep"]
    done = subprocess.run(
        [sys.executable, "-c", script], input=record["pickle"], capture_output=True, check=True
    )
    assert substance("\n".join(done.stdout.decode().splitlines())) == substance(record["seen"]["summary"])


def test_the_check_for_private_names_can_fail():
    with pytest.raises(AssertionError, match="eivomp._estimators"):
        PublicOnly(io.BytesIO(RECORDS["format-0: keep"]["pickle"])).load()


class Subclass(EIVRegression):
    pass


def test_a_users_subclass_pickles_as_itself():
    model = pickle.loads(pickle.dumps(Subclass().fit([[1], [2], [4]], [2, 4, 8])))
    assert type(model) is Subclass and model.predict([[3]]) == pytest.approx(6)


def test_a_newer_format_is_refused():
    state = EIVRegression().fit([[1], [2], [4]], [1, 2, 3]).__getstate__()
    with pytest.raises(ValueError, match="format 99, by a newer eivomp.*Upgrade"):
        EIVRegression().__setstate__(state | {"_format_version": 99})


def test_other_ways_to_store_and_copy(tmp_path):
    draw = make_regression(100, 20, 2, missing=0.1, error_sd=0.5, seed=0)
    model = SparseEIVRegression().fit(draw.Z, draw.y)
    model.note, model.coef_ = "the user's own", 2 * model.coef_
    joblib.dump(model, tmp_path / "model")
    copies = [joblib.load(tmp_path / "model", mmap_mode="r"), copy.deepcopy(model), copy.copy(model)]
    for other in [*copies, pickle.loads(pickle.dumps(model, protocol=0))]:
        assert other.note == model.note
        assert_shows(observe(other, draw.Z), observe(model, draw.Z), rtol=1e-12)
    assert repr(reopened(clone(model))) == repr(model)


def test_nothing_is_stored_that_can_be_derived():
    tall, wide = (
        make_regression(600, 300, error_sd=1, seed=0),
        make_regression(60, 5000, 2, error_sd=0.1, seed=0),
    )
    square, vector = 8 * 300**2, 8 * 5000
    # Half each of the coefficients' covariance and the columns', of the four squares that a fit holds.
    assert len(pickle.dumps(EIVRegression(NoiseCovariance(0.01)).fit(tall.Z, tall.y))) < 1.05 * square
    assert len(pickle.dumps(SparseEIVRegression().fit(wide.Z, wide.y))) < vector / 10
    assert len(pickle.dumps(CorrectedLasso(radius=[0.5, 1, 1.5, 2]).fit(wide.Z, wide.y))) < vector / 2


@pytest.mark.parametrize("cov", [0.09, 0.09 * np.eye(60) + 0.01])
def test_calibrated_models_come_back_whole(cov):
    draw = make_regression(400, 60, 3, noise_sd=0.3, missing=0.1, columns="ar", correlation=0.6, seed=0)
    model = BayesianEIVRegression(NoiseCovariance(cov)).fit(draw.Z, draw.y)
    again = reopened(model)
    assert str(again.summary()) == str(model.summary()) and len(pickle.dumps(model)) < draw.Z.nbytes
    assert_allclose(again.predict(draw.Z, return_std=True), model.predict(draw.Z, return_std=True))
    cleaner = RegressionCalibration(NoiseCovariance(cov)).fit(draw.Z)
    assert_allclose(reopened(cleaner).transform(draw.Z), cleaner.transform(draw.Z))
