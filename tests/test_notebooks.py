"""Every notebook runs from top to bottom in a fresh process, with its simulations at their reduced size."""

from pathlib import Path

import nbformat
import pytest
from run_notebooks import run
from try_notebook import succeeds

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
assert NOTEBOOKS


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: str(path.relative_to(NBS)))
def test_notebook_runs(path):
    assert succeeds(path)


def test_a_failing_cell_is_noticed(tmp_path):
    cells = [nbformat.v4.new_code_cell(source) for source in ("x = 1", "assert x == 2")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "wrong.ipynb")
    assert not succeeds(tmp_path / "wrong.ipynb")


def test_the_front_page_runs_in_jupyter():
    outputs = [output for cell in run(NBS / "index.ipynb").cells for output in cell.get("outputs", [])]
    assert {"image/png", "text/html"} <= {kind for output in outputs for kind in output.get("data", {})}
