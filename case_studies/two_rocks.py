"""A pipe of two adjoining rocks under a hill: does naming them beat each survey alone?"""

import numpy as np
import pandas as pd
from scipy import ndimage

import geoinv as gi

from benchmarks.known_ground import FIELD, FINE, MESH, X, Y, Z, coarse, scores, surveyed, wobble
from study import Study

ROCKS = [
    gi.Bodies({"density": (-720, -480), "susceptibility": (0.005, 0.011)}, name="light"),
    gi.Bodies({"density": (-260, -150), "susceptibility": (0.048, 0.072)}, name="magnetic"),
]


def volume_around(mesh, inside, chance):
    """Return the volume of those bodies of a realization that touch the likely cells."""
    bodies, _ = ndimage.label(inside)
    touching = bodies[inside & (chance > np.nanmax(chance) / 2)]
    return mesh.volumes[np.isin(bodies, touching)].sum()


def hill(x, y):
    return -130 + 130 * np.exp(-((x - 950) ** 2 + (y - 600) ** 2) / 600**2)


def case(seed):
    """Return the mesh, the truths, the surveys and the rocks' volumes.

    One rock is very light and hardly magnetic. The other is slightly light and strongly magnetic.
    """
    random = np.random.default_rng(seed)
    places = np.reshape(np.meshgrid(*[np.linspace(60, 1500, 20)] * 2), (2, -1))
    ground = np.column_stack([*places, hill(*places)])
    mesh = MESH.below(ground)
    x, y, angle = X - random.uniform(650, 900), Y - random.uniform(650, 900), random.uniform(0, 7)
    radius = 230 * (1 + (Z + 150) / 900) + 15 * wobble(random, 90)
    pipe = (np.hypot(x, y) < radius) & (hill(X, Y) - 70 > Z)
    second = x * np.sin(angle) + y * np.cos(angle) > 40
    rock = np.kron(mesh.active, np.ones((2, 2, 2)))
    models = {
        "density": rock * (pipe * np.where(second, -200, -600) + 10 * wobble(random, 60)),
        "susceptibility": rock * (pipe * np.where(second, 0.06, 0.008) + 5e-4 * wobble(random, 60)),
    }
    surveys = gi.Gravity(ground), gi.Magnetic(ground + np.array([0, 0, 40]), field=FIELD)
    truths = {name: np.where(mesh.active, coarse(model), np.nan) for name, model in models.items()}
    parts = {"light": pipe & ~second, "magnetic": pipe & second}
    volumes = {name: (FINE.volumes * rock * part).sum() for name, part in parts.items()}
    return mesh, truths, [surveyed(FINE, models[s.property], s, random) for s in surveys], volumes


if __name__ == "__main__":
    study, rows, held = Study(__file__), [], {rock.name: [] for rock in ROCKS}
    for seed in study.seeds(10):
        mesh, truths, surveys, volumes = case(seed)
        surveys = [survey.subset(slice(None, None, 3 if study.small else 1)) for survey in surveys]
        joint = gi.invert(mesh, surveys, ground=ROCKS)
        for rock, volume in volumes.items():
            # Bodies that no reading sees are draws from the prior, so only the pipe is measured.
            chance = joint.rocks.sel(rock=rock).values
            inside = joint.simulate_rocks(200).values == list(joint.rocks.rock).index(rock)
            low, high = np.quantile(
                [volume_around(mesh, own, chance) for own in inside], [0.05, 0.95]
            )
            held[rock].append(low <= volume <= high)
        for survey in surveys:
            name = survey.property
            for way, posterior in (("alone", gi.invert(mesh, survey)), ("named", joint)):
                draws = posterior.simulate(100, seed=0)[name]
                rows.append({"property": name, "way": way, **scores(truths[name], draws)})
    print(pd.DataFrame(rows).groupby(["property", "way"]).mean().round(2).to_string())
    for rock, found in held.items():
        print(
            f"The volume of the {rock} rock is inside its 90% interval in {sum(found)} of "
            f"{len(found)}."
        )
    for name in truths:
        study.save(name, gi.plot.realizations(joint, name))
