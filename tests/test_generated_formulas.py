"""`regress` on generated tables and formulas: against formulaic with statsmodels, and against itself.

For a long run on fresh cases, set EIVOMP_CASES to their number.
"""

import os
import pickle
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from formulaic import model_matrix
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from eivomp import regress
from eivomp._inference.sandwich.leverage import FULL_LEVERAGE

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("short_chains")]
generated = settings(
    max_examples=int(os.environ.get("EIVOMP_CASES", 40)),
    derandomize="EIVOMP_CASES" not in os.environ,
    database=None,
    phases=[Phase.generate],  # the failing case is printed as it is, since shrinking it takes minutes
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

# A formula is written in these tame names, which formulaic gets. `regress` gets awkward ones in their place.
ROLES = ["_y", "_x", "_pos", "_count", "_flag", "_g", "_h", "_grade", "_day"]
NAMES = [
    "y",
    "x",
    "x2",
    "x 2",
    "a b",
    "a",
    "1",
    "0",
    "2.5",
    "log",
    "C",
    "I",
    "np",
    "Q",
    "center",
    "class",
    "lambda",
]
NAMES += [
    "None",
    "ph.karno",
    "a:b",
    "a+b",
    "a~b",
    "x (mg)",
    "dose/kg",
    "it's",
    'say "a"',
    "µg",
    "年齢",
    "[T.a]",
    "%",
]
NAMES += [
    "Intercept",
    "v0",
    "_step",
    "x^2",
    "a|b",
    ".",
    " x",
    "a=b",
    "a,b",
    "{x}",
    "a\\b",
    "X",
    "mean",
    "x.max",
]
LEVELS = [
    "a",
    "b",
    "c",
    "A b",
    "1",
    "2",
    "10",
    "01",
    "__x__",
    "a:b",
    "[0, 5)",
    "T.a",
    "it's",
    "nan",
    "None",
    "é",
]
LEVELS += ["{0}", "a]", "%s", "a=b", "`", "True", "a\\1", "<5"]

# Each piece of code that gives one column, and how a user would compute that column beforehand.
COMPUTED = {
    "np.log(_pos)": lambda d: np.log(d._pos),
    "log(_pos + _count)": lambda d: np.log(d._pos + d._count),
    "I(_x**2)": lambda d: d._x**2,
    "{_x / _pos}": lambda d: d._x / d._pos,
    "I(_count * _count)": lambda d: d._count**2,
    "I(_count // 2)": lambda d: d._count // 2,
    "center(_x)": lambda d: d._x - d._x.mean(),
    "scale(_pos)": lambda d: (d._pos - d._pos.mean()) / d._pos.std(),
    "scale(np.log(_pos))": lambda d: (np.log(d._pos) - np.log(d._pos).mean()) / np.log(d._pos).std(),
    "I(_x - _x.mean())": lambda d: d._x - d._x.mean(),
    "I(_pos / np.max(_pos))": lambda d: d._pos / d._pos.max(),
    "I(_pos / max(_pos))": lambda d: d._pos / d._pos.max(),
    "I(_x > _x.median())": lambda d: d._x > d._x.median(),
    "I(_x.clip(*_x.quantile([0.1, 0.9])))": lambda d: d._x.clip(*d._x.quantile([0.1, 0.9])),
    "np.digitize(_x, np.quantile(_x, [0.3, 0.6]))": lambda d: np.digitize(d._x, d._x.quantile([0.3, 0.6])),
    "np.where(_flag, _x, _pos)": lambda d: d._x.where(d._flag, d._pos),
    "I(~_flag)": lambda d: ~d._flag,
    "I(_flag & (_count > 1))": lambda d: d._flag & (d._count > 1),
    "I(_flag + _count)": lambda d: d._flag + d._count,
    "I(_count.isin([1, 2]))": lambda d: d._count.isin([1, 2]),
    "I(_pos.apply(lambda v: min(v, 2)))": lambda d: d._pos.clip(upper=2),
    "abs(_x)": lambda d: d._x.abs(),
    "I(_g == 'level0')": lambda d: d._g == "level0",
    "I(_g.map({'level0': 1, 'level1': 4, 'level2': 2}))": lambda d: np.take(
        [1, 4, 2], d._g.str[-1].astype(int)
    ),
    "I(_grade.cat.codes)": lambda d: d._grade.cat.codes,
    "I(_grade > 'level5')": lambda d: d._grade > "level5",
    "I((_day - _day.min()).dt.days)": lambda d: (d._day - d._day.min()).dt.days,
    "I(_day.dt.month)": lambda d: d._day.dt.month,
}
READS_OTHER_ROWS = {
    "I(_x.rank())": lambda d: d._x.rank(),
    "I(_x - _x.groupby(_g).transform('mean'))": lambda d: d._x - d._x.groupby(d._g).transform("mean"),
}
PLAIN = ["_x", "_pos", "_count", "_flag", "_g", "_h", "_grade"]
CONTRASTS = [
    "C(_count)",
    "C(_flag)",
    "C(_g, contr.sum)",
    "C(_g, contr.helmert)",
    "C(_grade, contr.poly)",
    "C(_x > 0)",
]
CONTRASTS += [
    "C(_g, contr.treatment('level1'))",
    "C(_grade, contr.diff)",
    "C(_h, levels=['level4', 'level3'])",
]
CONTRASTS += ["C(_count, contr.treatment(base=2))", "C(_day.dt.year)", "C(np.sign(_x))"]
SPLINES = [
    "poly(_x, 2)",
    "bs(_pos, df=4)",
    "cr(_x, df=3, constraints='center')",
    "poly(np.log(_pos), degree=3)",
]
OUTCOMES = ["_y", "_y", "np.exp(_y / 4)", "scale(_y)", "I(_y > 0)"]
KINDS = ["numpy", "nullable", "arrow-backed", "object", "polars", "arrow"]


@dataclass
class Case:
    """A table and a formula in the tame names, and the awkward name of each column and level."""

    table: pd.DataFrame = field(repr=False)
    formula: str
    awkward: dict[str, str]
    rng: np.random.Generator

    def spelled(self, text):
        """`text` with the awkward names."""
        text = re.sub(r"'(level\d)'", lambda match: repr(self.awkward[match[1]]), text)
        return re.sub(r"(?<![\w'\"])_[a-z]+\b(?!_)", lambda match: f"`{self.awkward[match[0]]}`", text)

    def frame(self, kind, gaps=None, rows=slice(None)):
        """The table as a user holds it, with missing values where the mask `gaps` says."""
        columns = {}
        for name, column in self.table.items():
            missing = None if gaps is None or name not in gaps else gaps[name].to_numpy()[rows]
            column = column.iloc[rows]
            if name == "_grade":
                levels = [self.awkward[level] for level in column.cat.categories]
                codes = pa.array(column.cat.codes, mask=missing)
                values = pa.DictionaryArray.from_arrays(codes, levels, ordered=True)
            else:
                values = pa.array(
                    (column.map(self.awkward) if name in ("_g", "_h") else column).to_numpy(), mask=missing
                )
            columns[self.awkward.get(name, name)] = values
        table = pa.table(columns)
        grade = self.awkward["_grade"]
        if kind == "arrow":
            return table
        if kind == "polars":
            levels = pl.Enum(columns[grade].dictionary.to_pylist())
            return pl.DataFrame(columns | {grade: pl.Series(columns[grade].to_pylist(), dtype=levels)})
        frame = table.to_pandas(types_mapper=pd.ArrowDtype if kind == "arrow-backed" else None)
        if kind == "nullable":
            frame = frame.convert_dtypes()
        if kind == "object":
            frame = frame.astype({name: object for name in frame if name != grade})
        return frame.set_axis(self.rng.integers(5, size=len(frame)))

    def fit(self, frame):
        return regress(self.spelled(self.formula), frame)

    def gaps(self):
        return pd.DataFrame(self.rng.random(self.table.shape) < 0.04, columns=self.table.columns)


@st.composite
def formulas(draw, factors):
    pieces = draw(st.lists(st.sampled_from(factors), min_size=1, max_size=3, unique=True))
    right = pieces[0]
    for piece in pieces[1:]:
        right = draw(
            st.sampled_from(["{} + {}", "{} + {}", "{} * {}", "{}:{}", "({}) / {}", "({} + {})**2"])
        ).format(right, piece)
    whole = [
        "{}",
        "{}",
        "{}",
        "0 + {}",
        "{} - 1",
        "{} + _pos - _count",
        ". - _day + {}",
        "{} + . - _day - _g",
    ]
    return f"{draw(st.sampled_from(OUTCOMES))} ~ {draw(st.sampled_from(whole)).format(right)}"


@st.composite
def cases(draw, factors, n=240):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.permutations(NAMES))[: len(ROLES)]
    levels = draw(st.permutations(LEVELS))
    levels = sorted(levels[:3]) + sorted(levels[3:5]) + levels[5:8]  # the tame ones then sort alike
    table = {
        "_y": rng.normal(size=n),
        "_x": rng.normal(size=n),
        "_pos": rng.lognormal(size=n),
        "_count": rng.integers(4, size=n),
        "_flag": rng.random(n) < 0.5,
        "_g": rng.choice(["level0", "level1", "level2"], n),
        "_h": rng.choice(["level3", "level4"], n),
        "_grade": pd.Categorical.from_codes(
            rng.integers(3, size=n), ["level5", "level6", "level7"], ordered=True
        ),
        "_day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(1000, size=n), "D"),
    }
    awkward = dict(zip(ROLES, names)) | {f"level{k}": level for k, level in enumerate(levels)}
    return Case(pd.DataFrame(table), draw(formulas(factors)), awkward, rng)


ROW_BY_ROW = 3 * PLAIN + CONTRASTS + SPLINES + list(COMPUTED)
EVERY = ROW_BY_ROW + list(READS_OTHER_ROWS)


def design(case, rows=slice(None)):
    """formulaic's outcome and matrix. A case whose coefficients are not determined is set aside."""
    outcome, right = case.formula.split(" ~ ")
    right = re.sub(r"(?<!\S)\.(?!\S)", f"({' + '.join(ROLES[1:])})", right)
    table = case.table.iloc[rows].reset_index(drop=True)
    y, X = (model_matrix(side, table, context={"abs": abs, "max": max}) for side in (f"0 + {outcome}", right))
    X = pd.DataFrame(X).astype(float)
    assume(X.shape[1] < len(X) / 4 and X.abs().max().all() and np.linalg.cond(X / X.abs().max()) < 1e4)
    assume(list(X) != ["Intercept"])
    return y.iloc[:, -1].astype(float), X


def unquoted(name):
    return re.sub(r"[`\s]", "", name)


@generated
@given(cases(EVERY), st.sampled_from(KINDS))
def test_names_coefficients_and_errors_are_those_of_formulaic_with_statsmodels(case, kind):
    y, X = design(case)
    peer = sm.OLS(y, X).fit()
    leverage = peer.get_influence().hat_matrix_diag
    assume(
        leverage.max() < FULL_LEVERAGE
    )  # such a row has no residual, and statsmodels takes its error for 0
    fit = case.fit(case.frame(kind))

    slopes = [name for name in X if name != "Intercept"]
    names = [
        re.sub(r"level\d(?=\])", lambda match: case.awkward[match[0]], case.spelled(name)) for name in slopes
    ]
    assert list(map(unquoted, fit.coef_.index)) == list(map(unquoted, names))
    assert_allclose(fit.coef_, peer.params[slopes], rtol=1e-5, atol=1e-8)
    assert_allclose(fit.intercept_, peer.params.get("Intercept", 0), rtol=1e-5, atol=1e-8)
    # Our errors are HC1's, raised towards HC2's in rows of high leverage.
    counted = np.maximum(np.minimum(leverage, 2 * leverage**2), leverage.mean())
    stderr = np.sqrt(peer.model.pinv_wexog**2 @ (peer.resid**2 / (1 - counted)))
    assert_allclose(fit.stderr_, stderr[X.columns != "Intercept"], rtol=1e-4)
    assert_allclose(fit.predict(case.frame(kind)), peer.fittedvalues, rtol=1e-5, atol=1e-7)

    name = case.rng.choice(list(fit.coef_.index))
    quoted = f"`{name}`" if name in case.awkward.values() else name
    expected = ((fit.coef_[name] + 0.25) / fit.stderr_[name]) ** 2
    assert_allclose(fit.test(f"{quoted} = -2.5e-1").statistic, expected, rtol=1e-6)


@generated
@given(cases(ROW_BY_ROW), st.sampled_from(KINDS))
def test_rows_without_an_outcome_count_for_nothing(case, kind):
    gaps = case.gaps()[["_y"]]
    kept = np.flatnonzero(~gaps["_y"])
    y, X = design(case, kept)
    expected = sm.OLS(y, X).fit().params.drop("Intercept", errors="ignore")
    assert_allclose(case.fit(case.frame(kind, gaps)).coef_, expected, rtol=1e-5, atol=1e-8)


def outcome_of(case, frame):
    """The coefficients and errors; or a refusal, which must name a column."""
    try:
        fit = case.fit(frame)
    except ValueError as error:
        assert any(case.awkward[role] in str(error) for role in ROLES), error
        return None
    # NumPy holds integers with a gap as floats, and the levels are named so.
    return pd.concat([fit.coef_, fit.stderr_], axis=1).rename(lambda name: re.sub(r"(?<=\d)\.0]", "]", name))


@generated
@given(cases(EVERY), st.sampled_from(KINDS[1:]), st.booleans())
def test_frames_agree_in_any_order_of_the_rows(case, kind, has_gaps):
    design(case)
    gaps = case.gaps() if has_gaps else None
    expected = outcome_of(case, case.frame("numpy", gaps))
    order = case.rng.permutation(len(case.table))
    found = outcome_of(case, case.frame(kind, gaps, order))
    if expected is None or found is None:
        assert has_gaps and found is expected
    else:
        pd.testing.assert_frame_equal(found, expected, rtol=1e-5)


@generated
@given(cases(ROW_BY_ROW), st.sampled_from(KINDS), st.sampled_from(KINDS), st.sampled_from([1, 2, 30]))
def test_a_prediction_needs_no_other_row_and_survives_a_pickle(case, kind, new_kind, count):
    design(case)
    fit = case.fit(case.frame(kind))
    gaps = case.gaps()
    expected = fit.predict(case.frame(kind, gaps))
    assert np.isfinite(expected).all()
    rows = case.rng.permutation(len(case.table))[:count]
    rows[0] = case.rng.choice(np.flatnonzero(gaps.any(axis=1)))
    found = pickle.loads(pickle.dumps(fit)).predict(case.frame(new_kind, gaps, rows))
    assert_allclose(found, expected[rows], rtol=1e-7, atol=1e-9)


@generated
@given(
    cases(PLAIN),
    st.sampled_from(list((COMPUTED | READS_OTHER_ROWS).items())),
    st.sampled_from(KINDS),
    st.booleans(),
)
def test_a_term_equals_its_column_computed_beforehand(case, term, kind, has_gaps):
    code, compute = term
    variables = [role for role in ROLES if re.search(rf"{role}\b", code)]
    gaps = case.gaps()[variables] & has_gaps & (code in COMPUTED)
    complete = ~gaps.any(axis=1)
    column = pd.Series(np.asarray(compute(case.table[complete]), dtype=float), case.table.index[complete])
    case.table["computed"] = column
    frame = case.frame(kind, gaps.assign(computed=~complete))
    fits = [regress(case.spelled(f"_y ~ {each} + _h"), frame, missing="fiml") for each in (code, "computed")]
    assert_allclose(fits[0].params_, fits[1].params_, rtol=1e-6, atol=1e-9)
    assert_allclose(fits[0].stderr_, fits[1].stderr_, rtol=1e-6)
