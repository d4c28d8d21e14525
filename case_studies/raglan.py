"""Raglan: the default inversion, beside the MAG3D model of 1997. Data: UBC-GIF."""

import numpy as np

import geoinv as gi

from study import Study, compare

study, survey = Study(__file__), gi.datasets.raglan()
survey = survey.subset(slice(None, None, 9 if study.small else 1))
posterior = gi.invert(
    gi.Mesh.around(survey, clearance=40, cell=250 if study.small else None), survey
)
print(posterior.fit)
old_mesh = gi.io.read_mesh(gi.datasets.fetch("raglan/mesh.msh"))
old = gi.io.read_model(gi.datasets.fetch("raglan/maginv3d.sus"), old_mesh)
index = np.unravel_index(np.nanargmax(old), old.shape)[::-1]
x, y, z = (centres[at] for centres, at in zip(old_mesh.centres, index, strict=True))
near = posterior.mean["susceptibility"].sel(x=slice(x - 500, x + 500), y=slice(y - 500, y + 500))
peak = near[near.argmax(...)]
compare("Peak within 500 m of the old model's, SI", float(peak), np.nanmax(old))
for axis, published in zip("xyz", (x, y, z), strict=True):
    compare(f"  {axis}, m", float(peak[axis]), published)
print(gi.uncertainty.targets(posterior, 0.1).head().round(2).to_string())
study.save("overview", gi.plot.overview(posterior))
