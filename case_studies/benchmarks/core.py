"""The sensitivity and the direct solver, beside SimPEG. Needs the 'bench' extra."""

from functools import partial

import numpy as np
import pandas as pd
from manual import publish

import geoinv as gi

from measure import measure

FIELD = gi.Field(50_000, 60, 20)
PRIOR = gi.Prior(
    [gi.Covariance("spherical", {"susceptibility": 1e-4}, (300, 200, 100), azimuth=45)]
)


def case(component, layers, scattered, small=False):
    """Return 50 x 51 columns of cells with a station over each, or a tiny case for warming up."""
    counts = (6, 5, 3) if small else (50, 51, layers)
    mesh = gi.Mesh.regular((0, 0, -250), counts, (20, 20, 250 / counts[2]))
    x, y = np.meshgrid(*mesh.centres[:2])
    stations = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 10.0)])
    if scattered:
        stations += np.random.default_rng(0).uniform(-1, 1, stations.shape) * [10, 10, 3]
    return mesh, gi.Gravity(stations) if component == "g_z" else gi.Magnetic(stations, field=FIELD)


def readings(scattered, small=False):
    mesh, survey = case("tmi", 10, scattered, small)
    values = gi.forward(mesh, PRIOR.simulate(mesh, 1, seed=0)["susceptibility"][0], survey)
    error = 0.02 * values.std()
    return mesh, survey.with_values(np.random.default_rng(0).normal(values, error), error)


def our_sensitivity(component, scattered, small=False):
    gi.sensitivity(*case(component, 20, scattered, small))


def peer_sensitivity(component, scattered, small=False):
    import peers

    return peers.simulation(*case(component, 20, scattered, small)).G.shape


def our_inversion(mesh, survey):
    posterior = gi.invert(mesh, survey, PRIOR, progress=False)
    return posterior.std.sizes, posterior.simulate(100, seed=0).sizes


def peer_inversion(mesh, survey):
    import peers

    peers.smooth_inversion(mesh, survey)


def measure_inversion(label, work=our_inversion, scattered=False, **environment):
    """Return the seconds and GB of 2,550 tmi readings on 25,500 cells, which is the yardstick."""
    warm_up = partial(work, *readings(scattered, small=True))
    return measure(label, partial(work, *readings(scattered)), warm_up, 2, **environment)[:2]


def column(sensitivity, inversion, scattered):
    """Return one program's figures on one layout of stations."""
    figures = {}
    for component in ("g_z", "tmi"):
        work = partial(sensitivity, component, scattered)
        seconds = measure(None, work, partial(work, small=True), repeats=2)[0]
        figures[f"`{component}` sensitivity, 51,000 cells"] = f"{seconds:.2g} s"
    seconds, memory = measure_inversion(None, inversion, scattered)
    figures["Inversion, 25,500 cells"] = f"{seconds:.1f} s"
    figures["Its memory"] = f"{memory:.2f} GB"
    return figures


if __name__ == "__main__":
    columns = {}
    for layout, scattered in (("Level grid", False), ("Scattered", True)):
        ours = column(our_sensitivity, our_inversion, scattered)
        by_scipy = measure_inversion(None, scattered=scattered, GEOINV_FFT="scipy")[0]
        columns[layout] = ours | {"The inversion without `fast`": f"{by_scipy:.1f} s"}
        columns[f"SimPEG, {layout.lower()}"] = column(peer_sensitivity, peer_inversion, scattered)
    publish("benchmarks.md", "core", pd.DataFrame(columns))
