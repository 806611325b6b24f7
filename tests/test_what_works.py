"""The guide's table of what works with what is checked by making every fit in it."""

import json
import re
from itertools import combinations, product
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from combinations import written

import eivomp
from eivomp import (
    CovariateCovariance,
    DetectionLimit,
    ErrorBars,
    Instruments,
    Misclassification,
    MissingRate,
    NoiseCovariance,
    Reliability,
    Replicates,
    Validation,
    from_replicates,
    regress,
)

pytestmark = pytest.mark.usefixtures("short_chains")
PAGE = Path(__file__).parents[1] / "nbs/guide/what_works.ipynb"
N = 240


def study():
    rng = np.random.default_rng(0)
    true, c, *noise = rng.normal(size=(6, N))
    signal = true + 0.5 * c
    data = pd.DataFrame({"first": true + 0.4 * noise[0], "second": true + 0.4 * noise[1], "c": c})
    return data.assign(
        x=data["first"],
        exact=np.where(np.arange(N) < N // 2, true, np.nan),
        flag=(true > 0) * 1,
        linear=signal + noise[2],
        logistic=(signal > rng.logistic(size=N)) * 1,
        poisson=rng.poisson(np.exp(signal / 2)),
        bar=rng.uniform(0.3, 0.5, N),
        w=rng.uniform(0.5, 2, N),
        group=np.arange(N) % 40,
        half=np.arange(N) % 2,
        cox=rng.exponential(np.exp(-signal / 2)),
    )


DATA = study()
REPLICATES = from_replicates(*(DATA[[name]].set_axis(["x"], axis=1) for name in ("first", "second")))[1]
# The heading of each column: its corrections, the variable that they correct, and what else they need.
COLUMNS = {
    "NaN": ([None], "exact", {}),
    "Noise": ([NoiseCovariance({"x": 0.16}), Reliability({"x": 0.85}), REPLICATES], "x", {}),
    "True cov.": ([CovariateCovariance({"x": 1})], "x", {}),
    "Error bars": ([ErrorBars()], "x", {"xerr": {"x": "bar"}}),
    "Instr.": ([Instruments(["x"])], "x", {"instruments": "second"}),
    "Zeros": ([MissingRate({"x": 0.05})], "x", {}),
    "Sub-study": ([Validation({"exact": "first"})], "exact", {}),
    "Miscl.": ([Misclassification({"flag": (0.9, 0.9)})], "flag", {}),
    "Repl.": ([Replicates({"x": ["first", "second"]})], "x", {}),
    "Limit": ([DetectionLimit({"x": -1})], "x", {}),
}
OPTIONS = {
    "linear": {},
    "logistic": {"family": "logistic"},
    "poisson": {"family": "poisson"},
    "cox": {"family": "cox"},
    "weights": {"weights": "w"},
    "clusters": {"clusters": "group"},
    "strata": {"strata": "half"},
    "absorb": {"absorb": "group"},
    "select": {"select": True},
    "targets": {"targets": ["c"]},
    "yerr": {"yerr": "bar"},
    "x * c": {},
    "I(x**2)": {},
}
OUTCOMES = {"EIVLogisticRegression": "logistic", "EIVPoissonRegression": "poisson"}


def outcome_of(options):
    return options.get("family", "linear").replace("cox", "Surv(cox)")


def fit(row, correction, variable, needs):
    if row in OPTIONS:
        term = {"x * c": f"{variable} * c", "I(x**2)": f"I({variable}**2) + c"}.get(row, f"{variable} + c")
        return regress(f"{outcome_of(OPTIONS[row])} ~ {term}", DATA, correction, **OPTIONS[row], **needs)
    given = {"xerr": DATA[["bar"]].set_axis(["x"], axis=1)} if "xerr" in needs else {}
    given |= {"instruments": DATA[["second"]]} if "instruments" in needs else {}
    model = getattr(eivomp, row)(**({} if correction is None else {"correction": correction}))
    return model.fit(DATA[[variable, "c"]], DATA[OUTCOMES.get(row, "linear")], **given)


def works(row, heading):
    corrections, variable, needs = COLUMNS[heading]
    results = set()
    for correction in corrections:
        try:
            fit(row, correction, variable, needs)
            results.add(True)
        except (ValueError, TypeError):
            results.add(False)
    (result,) = results
    return result


def table():
    text = "\n".join("".join(cell["source"]) for cell in json.loads(PAGE.read_text("utf-8"))["cells"])
    header, _, *rows = [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in re.search(r"(?:^\|.*\n)+", text, re.M)[0].splitlines()
    ]
    assert header[1:] == list(COLUMNS)
    return {re.search(r"`(.*?)`", name)[1]: marks for name, *marks in rows if "`" in name}


def test_the_page_is_written_from_the_table_of_conflicts():
    assert nbformat.read(PAGE, as_version=4) == written(), "Run make export."


def test_every_estimator_and_correction_is_on_the_page():
    estimators = {name for name in eivomp.__all__ if hasattr(getattr(eivomp, name), "fit")}
    assert set(table()) == estimators | set(OPTIONS)
    others = (
        set(eivomp.__all__)
        - estimators
        - {"regress", "compare", "impute", "pool", "FormulaFit", "PooledFit", "EIVWarning"}
    )
    assert [name for name in others if f"`{name}`" not in PAGE.read_text("utf-8")] == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("row", table())
def test_a_row_of_the_table(row):
    assert ["✓" if works(row, heading) else "–" for heading in COLUMNS] == table()[row]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_two_rows_combine_but_for_the_listed_exceptions():
    families = ("logistic", "poisson")
    exceptions = {
        *product(families, ("absorb", "yerr", "targets")),
        *product(("select", "targets", "absorb", "yerr"), ["I(x**2)"]),
        ("absorb", "yerr"),
        *product(["cox"], ("targets", "yerr")),
    }
    refused = set()
    for pair in set(combinations(list(OPTIONS)[1:], 2)) - set(combinations((*families, "cox"), 2)):
        options = OPTIONS[pair[0]] | OPTIONS[pair[1]]
        terms = ["x", "c", *(row for row in pair if not OPTIONS[row])]
        formula = f"{outcome_of(options)} ~ {' + '.join(terms)}"
        try:
            regress(formula, DATA, NoiseCovariance({"x": 0.16}), **options)
        except ValueError:
            refused.add(pair)
    assert refused == exceptions
