import os
import signal
import socket
import sys

import numpy as np
import pytest

from bugsvs import sample_many
from bugsvs.errors import BugsError
from bugsvs.inputs import read_inputs
from bugsvs.running import batch


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def datasets(files):
    data = read_inputs(*files).data
    return {f"scale-{scale}": data | {"y": data["y"] * scale} for scale in (1, 2, 3)}


def killing_a_worker(client, wanted):
    """A progress callback, and the list of the workers that it killed."""
    killed = []

    def progress(stage, done, total):
        busy = [worker for worker, tasks in client.processing().items() if tasks]
        if stage == wanted and done and busy and not killed:
            killed.append(client.run(os.getpid, workers=busy[:1])[busy[0]])
            os.kill(killed[0], signal.SIGKILL)

    return progress, killed


def test_chains_on_a_cluster_that_loses_a_worker_give_the_local_draws(model, client, assert_same):
    options = {"draws": 3000, "seed": 1, "chains": 3, "thin": 5}
    progress, killed = killing_a_worker(client, "sampling")
    assert_same(model.sample(client=client.scheduler.address, progress=progress, **options), model.sample(**options))
    assert killed


@pytest.mark.slow
def test_a_batch_on_a_cluster_that_loses_a_worker_gives_the_local_draws(files, datasets, client, assert_same):
    progress, killed = killing_a_worker(client, "data sets")
    remote = sample_many(files[0], datasets, draws=500, thin=100, seed=1, client=client, progress=progress)
    for name, fit in sample_many(files[0], datasets, draws=500, thin=100, seed=1).items():
        assert_same(remote[name], fit)
    assert killed


def test_a_batch_keeps_what_is_done_and_never_takes_other_data_for_it(files, datasets, tmp_path, monkeypatch):
    options = {"draws": 200, "seed": 1, "out": tmp_path / "out"}
    with pytest.raises(BugsError, match="(?s)data set bad: .*The other 3 are stored"):
        sample_many(files[0], {"bad": datasets["scale-1"] | {"n": 99}, **datasets}, **options)
    monkeypatch.delattr(batch, "Model")
    fits = sample_many(files[0], datasets, **options)
    assert len({fit.run.about["seed"] for fit in fits.values()}) == 3
    assert np.all(np.diff([fit.summary().loc["tau", "mean"] for fit in fits.values()]) < 0)
    with pytest.raises(BugsError, match="already holds a result"):
        sample_many(files[0], {"scale-1": datasets["scale-2"]}, **options)


def test_a_missing_dask_is_explained(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(BugsError, match="needs Dask"):
        model.sample(client="tcp://127.0.0.1:1")


@pytest.mark.slow
def test_a_silent_scheduler_is_explained(model):
    pytest.importorskip("distributed")
    with socket.socket() as ours, pytest.raises(BugsError, match="no Dask scheduler answers"):
        ours.bind(("127.0.0.1", 0))
        model.sample(client=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
