"""Laguna del Maule: the default inversion, beside the compact model that comes with the data.

Data: Miller, Williams-Jones, Fournier and Witter (2017), EPSL 459.
"""

import numpy as np

import geoinv as gi

from study import Study, compare

study, survey = Study(__file__), gi.datasets.laguna_del_maule()
posterior = gi.invert(gi.Mesh.around(survey, cell=1200 if study.small else None), survey)
print(posterior.fit, posterior.info["sampler"], sep="\n")
old_mesh = gi.io.read_mesh(gi.datasets.fetch("laguna-del-maule/craig_chile.msh"))
old = gi.io.read_model(
    gi.datasets.fetch("laguna-del-maule/Lpout.mod"), old_mesh, property="density"
)
index = np.nonzero(old < -550)
body = gi.uncertainty.targets(posterior, -200, least=0.25).iloc[0]
for axis, centres, at in zip("xyz", old_mesh.centres, index[::-1], strict=True):
    compare(
        f"Centre of the low, {axis}, km",
        body[axis] / 1000,
        np.average(centres[at], weights=old_mesh.volumes[index]) / 1000,
    )
compare("Least density, kg/m³", float(posterior.mean["density"].min()), np.nanmin(old))
compare(
    "Volume, km³: ours under -200, theirs under -550 kg/m³",
    body["volume_p50"] / 1e9,
    old_mesh.volumes[index].sum() / 1e9,
)
print(body.to_string())
print(posterior.parameters.filter(like="contrast").describe().round().to_string())
study.save("realizations", gi.plot.realizations(posterior))
study.save("overview", gi.plot.overview(posterior))
