import os
import signal
import time

import numpy as np
import pytest
import xarray as xr

import geoinv as gi
from geoinv.runtime import threads
from geoinv.runtime.workers import Workers
from geoinv.sampling.tiling import Tiling

from cases import BLOCK_MESH, block_gravity, density_prior, hilly_mesh, stations

distributed = pytest.importorskip("distributed", reason="needs the 'cluster' extra")
HALVES = [slice(0, 10), slice(4, 14)]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.slow
def test_two_workers_equal_one_machine_though_one_is_killed(client, solver, random):
    survey = gi.Gravity(stations(random, 30), random.normal(0, 0.05, 30), 0.01)
    arguments = hilly_mesh(), survey, density_prior()
    alone, shared = (gi.invert(*arguments, solver=solver, client=c) for c in (None, client))
    xr.testing.assert_allclose(shared.mean, alone.mean, atol=1e-9)
    shared._conditional.solver.block, found = 1, []
    for batch in shared._conditional.realizations(4, range(8)):
        found.append(batch.fields["density"][0])
        if len(found) == 2 and solver == "iterative":
            os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
    expected = alone.simulate(8, seed=4)["density"].fillna(0).values.reshape(8, -1)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_local_cluster_leaves_this_process_its_threads(client, monkeypatch):
    monkeypatch.setattr(threads, "_stated_at_start", lambda: "3")
    assert (os.environ["OMP_NUM_THREADS"], threads.thread_count()) == ("1", 3)
    assert set(client.run(threads.thread_count).values()) == {1}


@pytest.mark.slow
def test_a_result_outlives_its_client(client, random, tmp_path):
    survey = gi.Gravity(stations(random, 30), random.normal(0, 0.05, 30), 0.01)
    arguments = hilly_mesh(), survey, density_prior()
    with distributed.Client(client.scheduler.address, set_as_default=False) as brief:
        shared = gi.invert(*arguments, solver="iterative", client=brief)
    shared.save(tmp_path / "result.nc", realizations=2)
    alone = gi.invert(*arguments, solver="iterative")
    xr.testing.assert_allclose(shared.std, alone.std)
    xr.testing.assert_allclose(shared.simulate(2, seed=1), alone.simulate(2, seed=1))


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.slow
def test_chains_and_tiles_on_workers_equal_one_machine(client, tiled, monkeypatch):
    if tiled:
        monkeypatch.setattr(Tiling, "of", lambda mesh, _: Tiling(mesh, HALVES, [slice(0, 14)]))
    options = {"ground": "bodies", "solver": "iterative" if tiled else "auto"}
    alone = gi.invert(BLOCK_MESH, block_gravity(), **options)
    submit, calls = Workers._submit, []

    def lose_a_worker(self, *call):
        calls.append(submit(self, *call))
        if len(calls) == 3 and tiled:
            time.sleep(0.5)
            os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
        return calls[-1]

    client.wait_for_workers(2)
    monkeypatch.setattr(Workers, "_submit", lose_a_worker)
    shared = gi.invert(BLOCK_MESH, block_gravity(), client=client, **options)
    assert len(calls) >= 3
    np.testing.assert_array_equal(shared._states.models, alone._states.models)
    xr.testing.assert_allclose(shared.mean, alone.mean)


def test_a_client_must_be_one():
    with pytest.raises(gi.InputError, match="Client"):
        gi.invert(hilly_mesh(), [], client="tcp://127.0.0.1:1")
