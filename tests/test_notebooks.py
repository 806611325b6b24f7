"""Every notebook runs from top to bottom in a fresh kernel, with its simulations at their reduced size."""

from pathlib import Path

import pytest
from run_notebooks import run

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
assert NOTEBOOKS


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: str(path.relative_to(NBS)))
def test_notebook_runs(path):
    run(path, quick=True)
