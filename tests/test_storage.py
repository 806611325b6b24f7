"""The sparse estimators give the in-memory answer on every storage, and the others refuse at once."""

import os
import re
import signal
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_limits

from eivomp import (
    CorrectedLasso,
    DebiasedEIVRegression,
    EIVRegression,
    Instruments,
    ModOMP,
    MUSelector,
    Reliability,
    SparseEIVRegression,
)
from eivomp.simulate import make_regression

pytestmark = pytest.mark.usefixtures("short_chains")
STREAMING = [ModOMP(Reliability(0.9)), SparseEIVRegression(Reliability(0.9))]


def genotypes(missing=0.0, n=600, p=900):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.2, (n, p)).astype(float)
    y = X[:, [3, 400, 899]] @ [2, -1.5, 1] + rng.normal(size=n)
    X[rng.random(X.shape) < missing] = np.nan
    y[:5] = np.nan if missing else y[:5]
    return X, y


def assert_same_fit(model, table, X, y, rtol=1e-8):
    expected = model.fit(X, y)
    support, numbers = expected.support_, [expected.coef_, expected.stderr_, expected.predict(X)]
    model.fit(table, y)
    assert_array_equal(model.support_, support)
    assert len(support) >= 3
    for ours, theirs in zip([model.coef_, model.stderr_, model.predict(table)], numbers):
        assert_allclose(ours, theirs, rtol=rtol, atol=rtol)


def mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


STORAGES = {
    "memmap": mapped,
    "fortran memmap": lambda X, folder: mapped(np.asfortranarray(X), folder),
    "float32": lambda X, _: X.astype(np.float32),
    "csr": lambda X, _: sparse.csr_array(X),
    "csc": lambda X, _: sparse.csc_matrix(X),
    "dask rows": lambda X, _: da.from_array(X, (170, -1)),
    "dask columns": lambda X, _: da.from_array(X, (-1, 250)),
    "dask tiles": lambda X, _: da.from_array(X.astype(np.float32), (250, 400)),
}


@pytest.mark.parametrize(
    "model",
    [*STREAMING, DebiasedEIVRegression(Reliability(0.9), targets=[3, 7, 400])],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("storage", STORAGES)
def test_same_answer(model, missing, storage, tmp_path):
    X, y = genotypes(missing)
    assert_same_fit(model, STORAGES[storage](X, tmp_path), X, y)


@pytest.mark.parametrize("model", STREAMING, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, da.from_array])
def test_int8(model, wrap):
    X, y = genotypes()
    assert_same_fit(model, wrap(X.astype(np.int8)), X, y)


def test_paired_instruments_stream_too():
    draw = make_regression(400, 300, 3, noise_sd=0.5, instruments="paired", seed=0)
    model = SparseEIVRegression(Instruments(paired=True))
    expected = model.fit(draw.Z, draw.y, draw.instruments).coef_
    assert_allclose(
        model.fit(*(da.from_array(a, 200) for a in (draw.Z, draw.y, draw.instruments))).coef_, expected
    )


@pytest.mark.parametrize("model", STREAMING, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("misleading", [False, True])
def test_scouting_a_tall_matrix_changes_nothing(model, misleading):
    draw = make_regression(
        24_000, 100, 5, noise_sd=0.3, error_sd=1, columns="equicorrelated", correlation=0.3, seed=0
    )
    X, y = draw.Z + 2, draw.y
    X[:, 50] = 7
    if misleading:
        y[:2000] = X[:2000, :3].sum(axis=1) - 6
    with threadpool_limits(2), pytest.warns(UserWarning, match="constant"):
        assert_same_fit(model, X, da.from_array(X), y)


@pytest.mark.parametrize("model", STREAMING, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("storage", ["dense", "gaps", "csr"])
def test_memory(model, storage):
    X, y = genotypes(0.1 * (storage == "gaps"), 2500, 5000)
    table = sparse.csr_array(X) if storage == "csr" else X
    tracemalloc.start()
    model.fit(table, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * X.nbytes


@pytest.mark.parametrize("kind", [EIVRegression, CorrectedLasso, MUSelector])
def test_others_refuse_without_reading(kind, tmp_path):
    def unreadable(chunk):
        raise AssertionError("it was read")

    huge = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", np.int8, (100_000, 200))
    lazy = da.zeros(huge.shape).map_blocks(unreadable, meta=np.empty((0, 0)))
    for table in (huge, lazy, sparse.csr_array(huge.shape)):
        with pytest.raises(TypeError, match="load whole.*SparseEIVRegression"):
            kind().fit(table, np.arange(100_000.0))


def test_verbose(capsys):
    SparseEIVRegression().fit(*genotypes())
    assert capsys.readouterr().err == ""
    SparseEIVRegression(verbose=True).fit(*genotypes())
    assert re.search("[2-9] passes over the data", capsys.readouterr().err)


@contextmanager
def two_workers(folder):
    """A client whose workers are not restarted. distributed 2024.8 hangs on closing one that is."""
    local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        options = (
            "--no-nanny --no-dashboard --nthreads 1 --host 127.0.0.1 --dashboard-address 127.0.0.1:0".split()
        )
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options]
        workers = [subprocess.Popen([*command, "--local-directory", folder]) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_cluster_survives_a_killed_worker(tmp_path):
    X, y = genotypes(0.1)
    armed, returned = tmp_path / "armed", []

    def die_once(chunk):
        try:
            armed.unlink()
        except FileNotFoundError:
            return chunk
        os.kill(os.getpid(), signal.SIGKILL)

    with two_workers(tmp_path) as client:

        def watching(graph, keys, **options):
            if len(returned) == 2:  # the third graph is the one that kills its worker
                armed.touch()
            results = client.get(graph, keys, **options)
            returned.append(sum(part.size for part in dask.core.flatten(results, list)))
            return results

        table = da.from_array(X, (200, 300)).map_blocks(die_once, meta=np.empty((0, 0)))
        with dask.config.set(scheduler=watching):
            model = SparseEIVRegression(Reliability(0.9)).fit(table, y)
    assert not armed.exists() and 2 < len(returned) <= 10 and max(returned) <= 32 * max(X.shape)
    assert_allclose(model.coef_, SparseEIVRegression(Reliability(0.9)).fit(X, y).coef_, atol=1e-8)
