"""No factor of a condition or a bound can be dropped without its notebook's worked example failing."""

import pytest
from mutate_bounds import FORMULAS, mutants, passes, run, source_and_example


@pytest.mark.parametrize("name", FORMULAS)
def test_every_mutant_is_caught(name):
    count, missed = run(name)
    assert count and missed == []


def test_an_example_with_factors_of_one_lets_mutants_through():
    function, _ = source_and_example("corollary_16_bound")
    example = "assert round(corollary_16_bound(n=400, p=100, k=4, coef_norm=2, missing=0.5), 3) == 1.717"
    assert any(passes(mutant, example) for _, mutant in mutants(function))
