"""Bedrock under the Bern valley from 40 gravity stations and five holes, tested on the other holes.

The data are those of Bandou and others (2022, Scientific Reports), in Gravi3D's example. The
argument is a folder with them as survey.csv (x, y, z, value), wells.csv (x, y, z of the bedrock,
along) and section.csv (x, y, ground).
"""

from pathlib import Path

import numpy as np
import pandas as pd
from manual import arguments, publish

import geoinv as gi

folder = Path(arguments()[0])
readings = pd.read_csv(folder / "survey.csv")
wells = pd.read_csv(folder / "wells.csv").sort_values("along")
section = pd.read_csv(folder / "section.csv")
survey = gi.Gravity(readings[["x", "y", "z"]].to_numpy(), readings["value"].to_numpy())
# The stations lie up to 200 m off the section, so both are needed for the ground.
ground = np.vstack([survey.stations, section[["x", "y", "ground"]].to_numpy()])
mesh = gi.Mesh.around(survey, cell=(100, 100, 25), depth=500, topography=ground)

# The given holes are those nearest to five evenly spaced places along the profile.
places = np.linspace(wells["along"].min(), wells["along"].max(), 5)
given = wells.index[np.abs(wells["along"].to_numpy() - places[:, None]).argmin(axis=1)]
known = wells.loc[given]
unseen = wells.drop(given)
interpolated = np.interp(unseen["along"], known["along"], known["z"])


def scores(estimate):
    misses = estimate - unseen["z"]
    rms = np.sqrt(np.mean(misses**2))
    return {"RMS error": f"{rms:.0f} m", "Median error": f"{misses.abs().median():.0f} m"}


def scores_of_fill(**stated):
    picks = known[["x", "y", "z"]].to_numpy()
    fill = gi.Cover((5, 400), {"density": (-400, -150)}, picks=picks, **stated)
    bases = gi.invert(mesh, survey, ground=fill).base("cover", count=256)
    draws = bases.interp(x=unseen["x"].to_xarray(), y=unseen["y"].to_xarray()).values
    held = unseen["z"].between(*np.quantile(draws, [0.05, 0.95], axis=0))
    return scores(draws.mean(axis=0)) | {"Inside the 90% interval": f"{held.sum()} of {len(held)}"}


rows = {
    "geoinv": scores_of_fill(),
    "geoinv, with a stated spread of 80 kg/m³": scores_of_fill(spread={"density": 80}),
    "The five holes alone, interpolated along the profile": scores(interpolated),
}
publish("benchmarks.md", "bern", pd.DataFrame(rows).T)
