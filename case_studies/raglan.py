"""Raglan: the default inversion, beside the MAG3D model of 1997. Data: UBC-GIF."""

import numpy as np
import xarray as xr

import geoinv as gi

from study import Study, compare

study, survey = Study(__file__), gi.datasets.raglan()
survey = survey.subset(slice(None, None, 9 if study.small else 1))
posterior = gi.invert(
    gi.Mesh.around(survey, clearance=40, cell=250 if study.small else None), survey
)
print(posterior.fit, posterior.info["sampler"], sep="\n")
old_mesh = gi.io.read_mesh(gi.datasets.fetch("raglan/mesh.msh"))
old = gi.io.read_model(gi.datasets.fetch("raglan/maginv3d.sus"), old_mesh)
index = np.unravel_index(np.nanargmax(old), old.shape)[::-1]
x, y, z = (centres[at] for centres, at in zip(old_mesh.centres, index, strict=True))
around = {"x": slice(x - 500, x + 500), "y": slice(y - 500, y + 500)}
ours = posterior.mean["susceptibility"].sel(around)
theirs = xr.DataArray(old, dict(zip("zyx", old_mesh.centres[::-1], strict=True))).sel(around)
compare("Peak within 500 m of the old model's, SI", float(ours.max()), np.nanmax(old))
for axis in "xyz":
    centres = (float(m[axis].weighted((m > 0.15) * m).mean()) for m in (ours, theirs))
    compare(f"  Centre of the cells over 0.15 SI, {axis}, m", *centres)
compare("Least mean, SI", float(posterior.mean["susceptibility"].min()), np.nanmin(old))
print(posterior.parameters.filter(like="contrast").describe().round(2).to_string())
print(gi.uncertainty.targets(posterior, 0.15).head().round(2).T.to_string())
study.save("overview", gi.plot.overview(posterior))
study.save("realizations", gi.plot.realizations(posterior))
