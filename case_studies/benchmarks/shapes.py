"""Plates and pipes on known ground: their ranges, strong ones, and the choice between two.

python shapes.py ranges|ironstones|choices|exact [FIRST_SEED COUNT] [--write]
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyvista

import geoinv as gi
from geoinv.mesh.tensor import cell_places

FIELD = gi.Field(52_000, -58, 5)
MESH = gi.Mesh.regular((0, 0, -600), (24, 24, 12), 50)
NODES = np.reshape(np.meshgrid(*[np.linspace(40, 1160, 20)] * 2), (2, -1)).T
STATIONS = np.column_stack([NODES, np.full(len(NODES), 30.0)])
# What the inversion is told of each contrast. The true ones are drawn from within these.
CONTRASTS = {"density": (400, 1600), "susceptibility": (0.01, 0.05)}


class Shape(NamedTuple):
    """A plate, or a round pipe, with level ends. A pipe's `thickness` is its diameter."""

    is_pipe: bool
    head: np.ndarray
    dip: float
    towards: float
    thickness: float
    length: float
    extent: float

    def sides(self):
        """Return as rows its full sides along the strike, across it and down the dip."""
        dip, towards = np.radians([self.dip, self.towards])
        outward = np.array([np.sin(towards), np.cos(towards), 0])
        down = outward * np.cos(dip) - [0, 0, np.sin(dip)]
        along = np.cross(outward, [0, 0, 1]) * (self.thickness if self.is_pipe else self.length)
        return np.array([along, outward * self.thickness / np.sin(dip), down * self.extent])

    def holds(self, points):
        """Tell which of some points lie inside it."""
        along, across, down = ((points - self.head) @ np.linalg.inv(self.sides())).T
        aside = np.hypot(along, across) if self.is_pipe else np.maximum(abs(along), abs(across))
        return (aside < 0.5) & (down > 0) & (down < 1)

    def points(self):
        """Return points that fill it evenly, and the volume of each."""
        counts = (16, 16, 40) if self.is_pipe else (40, 5, 40)
        steps = [(np.arange(count) + 0.5) / count for count in counts]
        local = np.reshape(np.meshgrid(*steps), (3, -1)).T - [0.5, 0.5, 0]
        points = self.head + local @ self.sides()
        points = points[self.holds(points)]
        volume = abs(np.linalg.det(self.sides())) * (np.pi / 4 if self.is_pipe else 1)
        return points, volume / len(points)


def drawn(random, is_pipe, thicknesses):
    head = np.array([*random.uniform(480, 720, 2), -random.uniform(30, 110)])
    dip = random.uniform(55, 88) if is_pipe else random.uniform(35, 85)
    thickness = np.exp(random.uniform(*np.log(thicknesses)))
    sizes = random.uniform([300, 200], [600, 420])
    return Shape(is_pipe, head, dip, random.uniform(0, 360), thickness, *sizes)


def with_noise(survey, values, random):
    error = 0.01 * np.ptp(values)
    return survey.with_values(random.normal(values, error), error)


def surveyed(shape, name, contrast, random):
    """Return readings that are summed over point sources, and so owe nothing to any cells."""
    points, volume = shape.points()
    offsets = STATIONS[:, None] - points
    distances = np.linalg.norm(offsets, axis=2)
    if name == "density":
        values = 6.6743e-6 * (offsets[..., 2] / distances**3).sum(axis=1)
        return with_noise(gi.Gravity(STATIONS), contrast * volume * values, random)
    dip, towards = np.radians([FIELD.inclination, FIELD.declination])
    field = np.array([np.cos(dip) * np.sin(towards), np.cos(dip) * np.cos(towards), -np.sin(dip)])
    values = ((3 * (offsets @ field / distances) ** 2 - 1) / distances**3).sum(axis=1)
    values *= FIELD.intensity / (4 * np.pi) * contrast * volume
    return with_noise(gi.Magnetic(STATIONS, field=FIELD), values, random)


def case(seed):
    """Return a shape, its contrast and its survey. Forms and surveys take turns."""
    random = np.random.default_rng([seed, 35])
    is_pipe = seed % 4 > 1
    shape = drawn(random, is_pipe, (35, 220) if is_pipe else (8, 70))
    name = list(CONTRASTS)[seed % 2]
    contrast = np.exp(random.uniform(*np.log(CONTRASTS[name])))
    return shape, contrast, surveyed(shape, name, contrast, random)


def ranges(seed):
    """Tell whether the true dip, top, and thickness times contrast are inside P10 to P90."""
    shape, contrast, survey = case(seed)
    name = survey.property
    unit = (gi.Pipe if shape.is_pipe else gi.Plate)({name: CONTRASTS[name]}, name="ore")
    posterior = gi.invert(MESH, survey, ground=[unit])
    states = posterior.parameters
    dips = states["ore_plunge" if shape.is_pipe else "ore_dip"]
    thicknesses = 2 * states["ore_radius"] if shape.is_pipe else states["ore_thickness"]
    products = thicknesses * states[f"ore_{name}_contrast"]
    return {
        "Dip inside P10 to P90": is_inside(dips, shape.dip),
        "Top inside": is_inside(states["ore_top"], -shape.head[2]),
        "Thickness times contrast inside": is_inside(products, shape.thickness * contrast),
        "Mean error of the dip (°)": abs(dips.median() - shape.dip),
        "Mean error of the top (m)": abs(states["ore_top"].median() + shape.head[2]),
    }


def is_inside(values, truth):
    return bool(values.quantile(0.1) <= truth <= values.quantile(0.9))


def pole(dip, towards):
    dip, towards = np.radians([dip, towards])
    return np.array([np.sin(dip) * np.sin(towards), np.sin(dip) * np.cos(towards), np.cos(dip)])


def ironstones(seed):
    """Invert a plate of 1.5 to 4 SI, whose readings are exact on cells of 8 m."""
    random = np.random.default_rng([seed, 37])
    shape = drawn(random, False, (35, 65))
    contrast = random.uniform(1.5, 4)
    fine = gi.Mesh.regular((0, 0, -600), (150, 150, 75), 8)
    model = contrast * shape.holds(cell_places(fine)).reshape(fine.shape)
    survey = gi.Magnetic(STATIONS, field=FIELD)
    survey = with_noise(
        survey, gi.forward(fine, model, survey, tolerance=1e-3, demagnetize=True), random
    )
    plate = gi.Plate({"susceptibility": (1, 6)})
    along_field = survey.replace(magnetization=(FIELD.inclination, FIELD.declination))
    figures = {}
    for name, readings in (("with", survey), ("without", along_field)):
        posterior = gi.invert(MESH, readings, ground=plate)
        target = gi.uncertainty.targets(posterior).iloc[0]
        cosine = pole(target["dip"], target["dip_direction"]) @ pole(shape.dip, shape.towards)
        states = posterior.parameters.filter(regex="^plate_(length|extent|thickness|susc)")
        figures[f"Error of the pole, {name} it (°)"] = np.degrees(np.arccos(abs(cosine)))
        amount = states.prod(axis=1).median() / (model.sum() * 8**3)
        figures[f"Susceptibility times volume over the truth, {name} it"] = amount
    return figures


def wireframe(shape):
    """Return a plate as a closed PyVista mesh."""
    box = pyvista.Box((-0.5, 0.5, -0.5, 0.5, 0, 1))
    return pyvista.PolyData(shape.head + box.points.astype(float) @ shape.sides(), box.faces)


def choices(seed):
    """Compare a true plate with a wrong one, and with itself under another seed.

    Both are wireframes with a contrast that is learned. The wrong one dips 25° less, or lies 40 m
    deeper, or strikes 15° off, or reaches half as far down.
    """
    random = np.random.default_rng([seed, 36])
    shape = drawn(random, False, (25, 70))
    name = list(CONTRASTS)[seed % 2]
    survey = surveyed(shape, name, np.sqrt(np.prod(CONTRASTS[name])), random)
    faults = [
        {"dip": shape.dip - 25},
        {"head": shape.head - [0, 0, 40]},
        {"towards": shape.towards + 15},
        {"extent": shape.extent / 2},
    ]
    wrong = shape._replace(**faults[seed // 2 % 4])
    results = []
    warned = []
    for drawn_as, chains in ((shape, 0), (wrong, 0), (shape, 1)):
        unit = gi.Solid(wireframe(drawn_as), {name: CONTRASTS[name]}, name="ore")
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            results.append(gi.invert(MESH, survey, ground=[unit], seed=chains, effort=0.5))
        warned.append(any("stated geology" in str(warning.message) for warning in said))
    pair = gi.compare(results[0], results[1])
    seeds = gi.compare(results[0], results[2])
    return {
        "The true shape scores best": pair["score"][0] == 0,
        "By over two standard errors": pair["score"][1] < -2 * pair["score_error"][1],
        "The wrong shape is named by its own run": warned[1],
        "The true shape is named so": warned[0],
        "Two seeds of one shape differ by two standard errors": (
            seeds["score"] < -2 * seeds["score_error"]
        ).any(),
    }


def exact():
    """Return how far SimPEG's finite volumes are from `forward`, over one block."""
    from discretize import TensorMesh
    from pymatsolver import BiCGJacobi
    from simpeg import maps
    from simpeg.potential_fields import magnetics

    stations = np.column_stack([(NODES - 600) / 4, np.full(len(NODES), 120.0)])
    receivers = magnetics.Point(stations, components=["bz"])
    source = magnetics.UniformBackgroundField(
        [receivers], FIELD.intensity, FIELD.inclination, FIELD.declination
    )
    survey = gi.Magnetic(stations, field=FIELD, component="b_u")
    rows = {}
    for cell in (10, 5):
        widths = [(cell, 14, -1.35), (cell, round(320 / cell)), (cell, 14, 1.35)]
        theirs = TensorMesh([widths] * 3, "CCC")
        inside = (np.abs(theirs.cell_centers) < [80, 60, 40]).all(axis=1)
        ours = gi.Mesh.regular((-80, -60, -40), np.array([160, 120, 80]) // cell, cell)
        rows[f"{cell} m"] = row = {}
        for susceptibility in (0.1, 1, 10):
            simulation = magnetics.Simulation3DDifferential(
                theirs,
                survey=magnetics.Survey(source),
                muMap=maps.ChiMap(theirs),
                solver=BiCGJacobi,
                solver_opts={"rtol": 1e-8, "maxiter": 5000},
            )
            expected = simulation.dpred(susceptibility * inside)
            found = gi.forward(ours, susceptibility, survey, demagnetize=True)
            row[f"{susceptibility} SI"] = (
                f"{np.abs(found - expected).max() / np.abs(expected).max():.1%}"
            )
    return pd.DataFrame(rows).T.rename_axis("Cells")


def summary(table):
    """Count the cases that meet each condition, and average the other figures."""
    texts = {
        name: f"{column.sum()} of {len(table)}" if column.dtype == bool else f"{column.mean():.2g}"
        for name, column in table.items()
    }
    return pd.Series(texts).to_frame("Result").rename_axis("Measure")


if __name__ == "__main__":
    from manual import arguments, publish

    warnings.simplefilter("ignore", gi.GeoinvWarning)
    name, *numbers = arguments()
    if name == "exact":
        publish("benchmarks.md", "shapes exact", exact())
    else:
        first, count = map(int, numbers)
        measure = {"ranges": ranges, "ironstones": ironstones, "choices": choices}[name]
        cases = pd.DataFrame([measure(seed) for seed in range(first, first + count)])
        print(cases.T.to_string())
        publish("benchmarks.md", f"shapes {name}", summary(cases))
