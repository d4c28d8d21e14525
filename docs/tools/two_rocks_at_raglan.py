"""The manual's first picture: the Raglan survey, with two rocks named and their chances."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import geoinv as gi

ROCKS = {"ultramafic": (0.1, 0.3), "weakly magnetic": (0.02, 0.06)}


def figure():
    """Draw the readings, and for each rock its chance in plan and in section."""
    survey = gi.datasets.raglan()
    mesh = gi.Mesh.around(survey, depth=1200)
    units = [gi.Bodies({"susceptibility": span}, name=name) for name, span in ROCKS.items()]
    posterior = gi.invert(mesh, survey, ground=units[::-1])
    x, y, z = (edges / 1000 for edges in mesh.edges)
    stations = survey.stations / 1000
    column = int((posterior.rocks.sel(rock="ultramafic").values ** 2).sum(axis=(0, 1)).argmax())
    picture = Figure((11, 5.6), dpi=90, layout="constrained")
    plans, sections = picture.subplots(2, 3, height_ratios=[3.4, 1], sharex="row", sharey="row")
    reach = np.quantile(np.abs(survey.values), 0.99)
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    dots = plans[0].scatter(*stations.T[:2], 38, survey.values, marker="s", **colours)
    plans[0].set(title="The survey", ylabel="Northing (km)")
    picture.colorbar(dots, ax=plans[0], label="nT", shrink=0.8)
    for plan, section, name in zip(plans[1:], sections[1:], ROCKS, strict=True):
        chance = posterior.rocks.sel(rock=name).values
        image = plan.pcolormesh(x, y, np.fmax.reduce(chance), vmin=0, vmax=1)
        plan.axvline(mesh.centres[0][column] / 1000, color="w", ls=":")
        plan.set(title=f"Chance of {name} rock")
        section.pcolormesh(y, z, chance[:, :, column], vmin=0, vmax=1)
        section.set(title="Along the dotted line")
    picture.colorbar(image, ax=plans[2], label="Greatest chance in the column", shrink=0.8)
    chances = [posterior.rocks.sel(rock=name).values[:, :, column] for name in ("host", *ROCKS)]
    palette = ListedColormap(["0.9", "#7b3294", "#a6dba0"])
    sections[0].pcolormesh(y, z, np.argmax(chances, axis=0), cmap=palette, vmin=0, vmax=2)
    sections[0].set(title="The likeliest rock; ultramafic in purple", ylabel="Elevation (km)")
    low = stations.min(axis=0)
    high = stations.max(axis=0)
    for plan, section in zip(plans, sections, strict=True):
        plan.set(
            aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="Easting (km)"
        )
        section.set(aspect="equal", xlim=(low[1], high[1]), xlabel="Northing (km)")
    return picture
