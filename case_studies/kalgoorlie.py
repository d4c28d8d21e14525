"""Kalgoorlie: gravity and magnetics jointly, from one job file. Data: A. Codd, gambit."""

import geoinv as gi

from study import Study

study = Study(__file__)
for name in ("Gravity_201x338.nc", "Magnetic_201x338.nc"):
    grid = gi.io.read_grid(gi.datasets.fetch(f"kalgoorlie/{name}"))
    gi.io.write_grid(study.folder / name, grid[150:162, 100:112] if study.small else grid)
study.run_job()
