"""The exported code can be read beside a formula: tuned numbers have names, and a line takes one step."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "eivomp"
# The layers that compute. In the others, numbers are a plot's layout or a formula's own.
MODULES = sorted(path for path in PACKAGE.glob("_*/**/*.py") if path.parent.name != "_theory")
LONGEST_FUNCTION = 30  # statements
# The numbers that belong to a function's formula, and so are not tuned.
OF_FORMULA = {
    "rubins_rules": {3},  # Barnard and Rubin's degrees of freedom
    "log_density": {3, 4, 6},  # the t distribution with a given kurtosis
    "looks_normal": {3, 6, 24},  # the mean and the variances of a normal sample's skewness and kurtosis
    "resampling_z_squared": {3},  # Bernstein's inequality
    "_needs_no_test": {4},  # Hoeffding's inequality
    "jackknife_z_squared": {3},  # Satterthwaite's degrees of freedom
    "_satterthwaite_dof": {4},
    "cluster_correction": {3},  # the cost of an eigendecomposition
    "_follows_first": {3},  # the terms of a quadratic
}
assert MODULES


def faults(source):
    found = set()
    for function in ast.walk(ast.parse(source)):
        if not isinstance(function, ast.FunctionDef):
            continue
        nodes = [node for statement in function.body for node in ast.walk(statement)]
        if sum(isinstance(node, ast.stmt) for node in nodes) > LONGEST_FUNCTION:
            found.add(f"{function.name}: too long")
        for node in nodes:
            match node:
                case ast.Constant(value=int() | float() as number) if number not in (0, 1, 2):
                    is_bound = function.name.endswith(("_bound", "_condition"))
                    if not is_bound and number not in OF_FORMULA.get(function.name, ()):
                        found.add(f"{function.name}: the bare number {number}")
                case ast.Assign(targets=[ast.Tuple()], value=ast.Tuple()):
                    found.add(f"{function.name}: several assignments in one line")
                case ast.BinOp(op=ast.Mult(), right=ast.Call(func=ast.Name(id="bool"))):
                    found.add(f"{function.name}: arithmetic as a branch")
    return sorted(found)


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_code_is_plain(path):
    assert faults(path.read_text("utf-8")) == []


@pytest.mark.parametrize("body", ["return 0.8 * x", "a, b = x, x", "return 's' * bool(x)", "x; " * 31])
def test_the_check_can_fail(body):
    assert len(faults(f"def f(x):\n    {body}")) == 1
