"""Two public grids, continued upward. Data: Geoscience Australia (Telfer), USGS (Blanca).

Neither states its height, so both are put at zero. Blanca is taken as reduced to the pole.
"""

import time

import geoinv as gi

from study import Study, compare

study = Study(__file__)
gi.datasets.fetch("telfer/Gravmap2019-grid-grv_cscba")
telfer = gi.io.read_grid(gi.datasets.fetch("telfer/Gravmap2019-grid-grv_cscba.ers"))
blanca = gi.io.read_grid(gi.datasets.fetch("blanca/brtpgrd.gxf"))
if study.small:
    telfer, blanca = telfer[300:360, 300:360], blanca[300:360, 300:360]
cases = {
    "telfer": (gi.Gravity.from_grid(telfer.copy(data=telfer / 10), 0), 2000),
    "blanca": (gi.Magnetic.from_grid(blanca, 0, field=gi.Field(50_000, 90, 0)), 300),
}
for name, (survey, rise) in cases.items():
    start = time.perf_counter()
    layer = gi.equivalent_layer(survey)
    grid = layer.grid(rise)
    print(layer, f"in {time.perf_counter() - start:.0f} s")
    compare(f"  spread of the readings, {survey.units}", survey.values.std())
    compare(f"  {rise} m higher", float(grid.std()))
    study.save(name, gi.plot.grid(grid))
