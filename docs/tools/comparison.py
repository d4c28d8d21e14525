"""The README's picture: one deposit of the benchmarks, as SimPEG and as geoinv recover it."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import geoinv as gi

sys.path.append(str(Path(__file__).parents[2] / "case_studies" / "benchmarks"))


def figure():
    """Draw plans and sections of the truth, SimPEG's model, the probability and a realization."""
    import peers
    from known_ground import MESH, case, ore_of, plate

    truth, survey = case(plate, True, seed=0)
    posterior, (cutoff, ore) = gi.invert(MESH, survey), ore_of(truth)
    contrast = {"cmap": "RdBu_r", "vmin": -truth.max(), "vmax": truth.max()}
    panels = {
        "The truth": truth,
        "SimPEG's smooth model": peers.smooth_inversion(MESH, survey).reshape(MESH.shape),
        "geoinv: probability of ore": gi.uncertainty.probability(posterior, above=cutoff).values,
        "geoinv: one realization": posterior.simulate(1, seed=0)["susceptibility"].values[0],
    }
    layer, row, column = np.argwhere(ore).mean(axis=0).round().astype(int)
    # The section crosses the plate, so it runs along the axis on which the plate is thinner.
    east = ore[layer, row].sum() <= ore[layer, :, column].sum()
    picture = Figure((11, 4.6), dpi=90, layout="constrained")
    grid = picture.subplots(2, 4, height_ratios=[26, 12], sharey="row")
    for (above, under), (title, values) in zip(grid.T, panels.items(), strict=True):
        chance = "probability" in title
        colours = {"cmap": "viridis", "vmin": 0, "vmax": 1} if chance else contrast
        above.pcolormesh(MESH.x_edges, MESH.y_edges, values[layer], **colours)
        line = above.axhline if east else above.axvline
        line(MESH.centres[1][row] if east else MESH.centres[0][column], color="0.5", ls=":")
        section = values[:, row] if east else values[:, :, column]
        image = under.pcolormesh(MESH.x_edges, MESH.z_edges, section, **colours)
        above.set(title=title, aspect="equal")
        under.set(aspect="equal")
        label = "Probability" if chance else "Susceptibility (SI)"
        picture.colorbar(image, ax=under, location="bottom", label=label, shrink=0.8)
    grid[0, 0].set_ylabel("Plan (m)")
    grid[1, 0].set_ylabel("Section (m)")
    return picture
