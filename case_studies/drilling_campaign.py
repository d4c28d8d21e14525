"""Drill, invert again with the cores, and repeat: beside holes on anomaly peaks and on a grid."""

import numpy as np
import pandas as pd

import geoinv as gi

from benchmarks import known_ground
from benchmarks.known_ground import MESH, metres_cut, ore_of, points_along
from study import Study

LENGTH, ROUNDS, EACH_ROUND = 400, 3, 2
COUNT = ROUNDS * EACH_ROUND


def vertical(places):
    x, y = np.transpose(places)
    ends = {"x_end": x, "y_end": y, "z_end": -LENGTH, "length": LENGTH}
    return pd.DataFrame({"x": x, "y": y, "z": 0.0} | ends)


def on_peaks(survey, sign):
    """Take the strongest readings that are two cells apart. Magnetics are reduced to the pole."""
    values = survey.values
    if isinstance(survey, gi.Magnetic):
        values = gi.equivalent_layer(survey).reduce_to_pole(survey.stations)
    places = []
    for place in survey.stations[np.argsort(-sign * values), :2]:
        if all(np.linalg.norm(place - other) > 120 for other in places) and len(places) < COUNT:
            places.append(place)
    return vertical(places)


def on_grid():
    """Cover the square in which the deposits' centres lie."""
    return vertical([(x, y) for x in (570, 810, 1050) for y in (630, 930)])


def with_cores(survey, truth, holes):
    """Invert the survey together with a sample for every 50 m of the holes."""
    paths = [points_along(hole, 50) for hole in holes.itertuples()]
    points, names = np.vstack(paths), np.repeat(range(len(paths)), [len(p) for p in paths])
    error = 0.03 * np.abs(truth).max()
    values = np.random.default_rng(0).normal(truth.ravel()[MESH.locate(points)], error)
    return gi.invert(
        MESH, [survey, gi.Samples(survey.property, points, values, error, holes=names)]
    )


def campaign(first, survey, truth, cutoff, goal, rounds):
    posterior, holes = first, []
    for _ in range(rounds):
        options = {"count": EACH_ROUND, "length": LENGTH, "goal": goal}
        holes.append(gi.uncertainty.next_holes(posterior, cutoff, **options))
        posterior = with_cores(survey, truth, pd.concat(holes))
    return pd.concat(holes), posterior


def judged(posterior, truth, holes):
    cutoff, ore = ore_of(truth)
    volumes = gi.uncertainty.tonnage(posterior, cutoff)["volume"].values / MESH.volumes[ore].sum()
    low, high = np.quantile(volumes, [0.1, 0.9])
    row = {"volume, P10 to P90 over the truth": high - low}
    row["error of its P50"] = abs(np.median(volumes) - 1)
    row["correlation"] = np.corrcoef(posterior.mean.to_array().values.ravel(), truth.ravel())[0, 1]
    if holes is None:
        return row
    cut = metres_cut(holes, ore)
    drilled = {"hits": (cut > 0).mean(), "ore, m": cut.sum(), "drilled, m": holes["length"].sum()}
    return drilled | row


study, rows = Study(__file__), {}
cases = [(family, magnetic) for family in known_ground.FAMILIES[:4] for magnetic in (False, True)]
for family, magnetic in cases[:1] if study.small else cases:
    truth, survey = known_ground.case(family, magnetic, seed=3)
    first, cutoff, name = gi.invert(MESH, survey), ore_of(truth)[0], f"{family.__name__} {magnetic}"
    ends = {"no holes": (None, first)}
    for goal in ("ore",) if study.small else ("ore", "tonnage"):
        rounds = 1 if study.small else ROUNDS
        ends[f"planned for {goal}"] = campaign(first, survey, truth, cutoff, goal, rounds)
    for plan, holes in (("peaks", on_peaks(survey, np.sign(cutoff))), ("grid", on_grid())):
        ends[plan] = holes, first if study.small else with_cores(survey, truth, holes)
    rows |= {(plan, name): judged(p, truth, holes) for plan, (holes, p) in ends.items()}
table = pd.DataFrame(rows).T.groupby(level=0, sort=False).mean()
print(table.round(2).to_string())
axes = table.plot.barh(
    subplots=True, layout=(2, 3), sharex=False, sharey=True, legend=False, figsize=(12, 6)
)
study.save("campaigns", axes.flat[0].figure)
