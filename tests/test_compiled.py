"""The compiled loops give NumPy's answers, and are safe to load, to cache, to fork and to interrupt."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import eivomp
from eivomp import EIVRegression, ModOMP, Reliability, SparseEIVRegression
from eivomp._design import dense
from eivomp.simulate import make_regression

SHAPES = {"wide": (501, 4301), "tall": (20_003, 107)}


@cache
def table(shape):
    draw = make_regression(*SHAPES[shape], 4, noise_sd=0.3, error_sd=0.5, seed=0)
    return draw.Z, draw.y


def awkward(shape, kind):
    X, y = table(shape)
    rng = np.random.default_rng(1)
    given = {}
    if kind != "plain":
        X = X + 1e6 * (kind == "offset")
        X[:, 50] = 7
    if kind in ("missing", "weights"):
        X[rng.random(X.shape) < 0.1] = np.nan
    if kind == "weights":
        given["sample_weight"] = rng.uniform(0.2, 2, len(y)) * (np.arange(len(y)) % 50 > 0)
    return X, y, given


def mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


LAYOUTS = {
    "rows": lambda X, _: X,
    "columns": lambda X, _: np.asfortranarray(X),
    "float32": lambda X, _: X.astype(np.float32),
    "memory map": mapped,
}


@pytest.fixture
def loop_threads(monkeypatch):
    """The thread of each call of the compiled sums."""
    threads, honest = [], dense.compiled_sums
    monkeypatch.delenv("EIVOMP_FAST", raising=False)
    monkeypatch.setattr(
        dense, "compiled_sums", lambda *a: threads.append(threading.get_ident()) or honest(*a)
    )
    return threads


@pytest.mark.filterwarnings("ignore:.*constant")
@pytest.mark.parametrize("kind", ["plain", "missing", "weights", "offset"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", SHAPES)
def test_both_paths_agree(shape, layout, kind, loop_threads, monkeypatch, tmp_path):
    X, y, given = awkward(shape, kind)
    X = LAYOUTS[layout](X, tmp_path)
    estimator = SparseEIVRegression if layout == "rows" else ModOMP
    fast = estimator(Reliability(0.9)).fit(X, y, **given)
    calls = len(loop_threads)
    monkeypatch.setenv("EIVOMP_FAST", "0")
    plain = estimator(Reliability(0.9)).fit(X, y, **given)
    assert 0 < calls == len(loop_threads) and len(fast.support_) >= 4
    assert_array_equal(fast.support_, plain.support_)
    tolerance = 1e-5 if layout == "float32" else 1e-9
    assert_allclose([fast.coef_, fast.stderr_], [plain.coef_, plain.stderr_], rtol=tolerance)


def test_the_limit_on_threads_is_honoured(loop_threads):
    with threadpool_limits(1):
        ModOMP().fit(*table("wide"))
    assert set(loop_threads) == {threading.get_ident()}


def test_threads_do_not_change_the_likelihood():
    draw = make_regression(2500, 70, missing=0.2, error_sd=6, seed=0)
    fits = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            fits.append(EIVRegression().fit(draw.Z, (draw.y > 0) * 1.0))
    assert_allclose(*([fit.coef_, fit.stderr_] for fit in fits), rtol=1e-5)


def coefficients(_=None):
    return ModOMP().fit(*table("wide")).coef_


def test_fits_on_threads_and_after_a_fork():
    with threadpool_limits(2):
        expected = coefficients()
        with ThreadPoolExecutor(2) as pool:
            found = list(pool.map(coefficients, range(2)))
        if "fork" in multiprocessing.get_all_start_methods():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # of the test runner's own threads
                with multiprocessing.get_context("fork").Pool(1) as pool:
                    found.append(pool.apply_async(coefficients).get(timeout=120))
    assert_allclose(found, [expected] * len(found), atol=1e-12)


@pytest.fixture
def ctrl_c():
    """Python's own handler, which a process that was started in the background does not have."""
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("Only the main thread receives Ctrl-C.")
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_an_interrupted_pass_leaves_nothing_behind(monkeypatch, ctrl_c):
    honest, once = dense.compiled_sums, threading.Lock()

    def interrupting(*arguments):
        if once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return honest(*arguments)

    monkeypatch.setattr(dense, "compiled_sums", interrupting)
    model = ModOMP()
    with threadpool_limits(2):
        before = threadpool_info()
        with pytest.raises(KeyboardInterrupt):
            model.fit(*table("wide"))
        assert threadpool_info() == before and not hasattr(model, "coef_")
        assert len(model.fit(*table("wide")).support_) == 4


@pytest.mark.parametrize("missing", [0, 0.2])
def test_added_memory_is_under_a_tenth(missing):
    draw = make_regression(2400, 8000, 20, missing=missing, error_sd=0.5, seed=0)
    model = ModOMP(n_nonzero_coefs=20).fit(draw.Z, draw.y)  # this loads numba
    tracemalloc.start()
    with threadpool_limits(2):
        model.fit(draw.Z, draw.y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * draw.Z.nbytes


SCRIPT = """
import sys, numpy as np, eivomp
X = np.random.default_rng(0).normal(size=(500, 4300))
eivomp.ModOMP().fit(X[:, :400], X[:, 3] + X[:, 9])
assert "numba" not in sys.modules
assert sorted(eivomp.ModOMP().fit(X, X[:, 3] + X[:, 9]).support_) == [3, 9]
assert "numba" in sys.modules
print(eivomp.__file__)
"""


@pytest.mark.parametrize("has_cache_folder", [True, False])
def test_numba_loads_late_and_needs_no_writable_package(has_cache_folder, tmp_path):
    package = tmp_path / "eivomp"
    shutil.copytree(Path(eivomp.__file__).parent, package)
    # A file in place of a folder stops even a superuser from writing there.
    shutil.rmtree(package / "_design/compiled/__pycache__", ignore_errors=True)
    (package / "_design/compiled/__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if has_cache_folder else home.touch()
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "EIVOMP"))
    }
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "MPLCONFIGDIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, text=True
    )
    assert printed.startswith(str(package))
    assert any(tmp_path.rglob("*.nbi")) == has_cache_folder
