"""Chains give the same states however they are dealt among threads or workers."""

import numpy as np
import pytest

import geoinv as gi
from geoinv.mcmc import Run, Settings, run_chains
from geoinv.runtime.workers import Workers
from geoinv.sampling import inversion

from cases import BLOCK_MESH as MESH
from cases import FIELD, block, block_gravity, grid_stations, measured

SHORT = Settings(tempering=12, warm_up=21, draws=2, thinning=3)


class Cluster(Workers):
    """Stands in for so many workers, and counts the batches that it is given."""

    remote = True

    def __init__(self, workers):
        self.workers = workers

    def count(self):
        return self.workers

    def each(self, work, state, items):
        self.batches = len(items)
        return [work(state, item) for item in items]


class Compared(Exception):
    pass


def magnetic(count=12):
    random = np.random.default_rng(0)
    places = grid_stations(count, 700, 20) + random.uniform(-5, 5, (count**2, 3))
    return measured(MESH, block(0.05), gi.Magnetic(places, field=FIELD), random, 3)


def listed():
    units = [gi.Strata(), gi.Bodies(name="ore", spread={"density": 30}), gi.Cover((10, 40))]
    logs = gi.Logs([[350, 350, -100]], [[350, 350, -150]], ["ore"])
    return {"data": [block_gravity(), logs], "ground": units}


def strong():
    contrast = {"susceptibility": (0.5, 2)}
    return {"data": magnetic(), "ground": [gi.Bodies(contrast), gi.Plate(contrast, remanence={})]}


CASES = {
    "default": lambda: {"data": block_gravity()},
    "matrix-free": lambda: {"data": magnetic(15), "ground": "bodies", "solver": "iterative"},
    "unknown direction": lambda: {"data": magnetic().replace(magnetization="unknown")},
    "listed, with logs": listed,
    "strong and remanent": strong,
}


@pytest.mark.parametrize("case", CASES)
def test_any_count_of_workers_gives_the_same_states(case, monkeypatch):
    def compare(density, settings, run):
        together = run_chains(density, SHORT, Run())
        for workers, batches in ((6, 6), (32, 8)):
            cluster = Cluster(workers)
            apart = run_chains(density, SHORT, Run(workers=cluster))
            assert cluster.batches == batches
            for name, values in together.items():
                np.testing.assert_array_equal(apart[name], values, name)
        raise Compared

    monkeypatch.setattr(inversion, "run_chains", compare)
    monkeypatch.setattr(inversion, "with_continuation_chosen", lambda prior, *others: prior)
    with pytest.raises(Compared):
        gi.invert(MESH, **CASES[case]())
