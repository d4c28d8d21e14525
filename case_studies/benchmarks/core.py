"""The sensitivity and the direct solver, beside SimPEG. Needs the 'bench' extra."""

from functools import partial
from importlib.util import find_spec

import numpy as np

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
    """Time 2,550 tmi readings on 25,500 cells, the yardstick of the other benchmarks."""
    warm_up = partial(work, *readings(scattered, small=True))
    return measure(label, partial(work, *readings(scattered)), warm_up, 3, **environment)[0]


def compare(scattered):
    print("Scattered stations" if scattered else "Stations on a level grid")
    for component in ("g_z", "tmi"):
        ours, theirs = (
            measure(
                f"{name}: {component} sensitivity, 2,550 x 51,000",
                partial(work, component, scattered),
                partial(work, component, scattered, small=True),
                repeats=3,
            )[0]
            for name, work in (("geoinv", our_sensitivity), ("SimPEG", peer_sensitivity))
        )
        print(f"  {theirs / ours:.1f} times as fast")
    theirs = measure_inversion(
        "SimPEG: one smooth model, 2,550 x 25,500", peer_inversion, scattered
    )
    for library in ["ducc0"] * bool(find_spec("ducc0")) + ["scipy"]:
        label = f"geoinv ({library}): mean, variance, 100 realizations"
        ours = measure_inversion(label, scattered=scattered, GEOINV_FFT=library)
        print(f"  {ours / theirs:.2f} of SimPEG's time")


if __name__ == "__main__":
    compare(scattered=False)
    compare(scattered=True)
