import os
import signal

import numpy as np
import pytest
import xarray as xr

import geoinv as gi

from cases import density_prior, hilly_mesh, stations

distributed = pytest.importorskip("distributed", reason="needs the 'cluster' extra")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("solver", ["direct", "iterative"])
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
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_client_must_be_one():
    with pytest.raises(gi.InputError, match="Client"):
        gi.invert(hilly_mesh(), [], client="tcp://127.0.0.1:1")
