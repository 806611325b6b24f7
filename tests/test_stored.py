"""Models that were pickled by a released version still open whole.

Each file in stored/ holds a list of (fitted model, rows, its predictions for them, its intervals or None).
"""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

from eivomp.plots import plot_sensitivity

FILES = sorted((Path(__file__).parent / "stored").glob("*.pickle"))
assert FILES


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_stored_models_open(path):
    for model, X, predictions, intervals in pickle.loads(path.read_bytes()):
        assert_allclose(model.predict(X), predictions)
        assert type(model).__name__ in repr(model)
        if intervals is not None:
            assert_allclose(model.conf_int(), intervals)
            assert type(model).__name__ in str(model.summary())
            plt.close(plot_sensitivity(model).figure)
