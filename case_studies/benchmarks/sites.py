"""What the default run says of real sites, beside what is known of them.

The arguments are a folder for the results, and the sites to run, by default all. Needs the public
data. Each site has a check, and one that fails goes into the table like the others.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from manual import arguments, publish

import geoinv as gi


def clear_lake(folder):
    table = pd.read_csv(gi.datasets.fetch("clear-lake/groundGrav_Combined_zEllipsoid_Full.csv"))
    table = table[["xWGS84_UTM10N", "yWGS84_UTM10N", "zWGS84", "ISO"]]
    table.columns = ["x", "y", "z", "gravity"]
    inside = table["x"].between(498_000, 545_000) & table["y"].between(4_278_000, 4_326_000)
    table[inside].to_csv(folder / "gravity.csv", index=False)
    return folder / "gravity.csv", {}


def laguna_del_maule(folder):
    return gi.datasets.fetch("laguna-del-maule/LdM_grav_obs.grv"), {}


def raglan(folder):
    return gi.datasets.fetch("raglan/obs.mag"), {"clearance": 40}


def hamersley(folder):
    """Its files have north, east and depth, with gravity in m/s²."""
    for name, file, factor in (("gravity", "grav", 1e5), ("tmi", "mag", 1)):
        path = gi.datasets.fetch(f"hamersley/{file}_observed_data.txt")
        north, east, down, values = np.loadtxt(path, skiprows=1).T
        table = pd.DataFrame({"x": east, "y": north, "z": -down, name: factor * values})
        table.to_csv(folder / f"{name}.csv", index=False)
    files = [folder / "gravity.csv", folder / "tmi.csv"]
    return files, {"field": (53_000, -55, 1), "topography": 0}


def osborne(folder):
    window = (454_400, 457_400, 7_555_100, 7_558_100)
    options = {"date": "1990-07-01", "clearance": 80, "window": window}
    return gi.datasets.fetch("osborne/osborne-magnetic.csv.xz"), options


def distances(targets, x, y):
    return np.hypot(targets["x"] - x, targets["y"] - y)


def light_body_first(targets, x, y, within):
    first = targets.iloc[0]
    return first["kind"] == "light" and first["presence"] >= 0.9 and distances(first, x, y) < within


def light_body_alone(targets):
    return light_body_first(targets, 363_248, 6_006_703, 2000) and "dense" not in {*targets["kind"]}


def eastern_body_dips_north(targets):
    body = targets.loc[distances(targets, 3350, 40_250).idxmin()]
    northward = np.cos(np.radians(body["dip_direction"])) > 0.5
    return distances(body, 3350, 40_250) < 600 and northward and body["attitude_cone"] < 35


def iron_formation(targets):
    return len(targets) <= 15 and (targets["kind"] == "dense and magnetic").any()


def top_under_cover(targets):
    first = targets.iloc[0]
    return first["depth_to_top_p10"] <= 40 and first["depth_to_top_p90"] >= 25


class Site(NamedTuple):
    """`inputs` gives the files and the options of a run, and `check` judges its targets."""

    inputs: Callable
    expected: str
    check: Callable


SITES = {
    "Clear Lake": Site(
        clear_lake,
        "A light body comes first, under the low",
        lambda targets: light_body_first(targets, 522_000, 4_304_000, 5000),
    ),
    "Laguna del Maule": Site(
        laguna_del_maule, "The light body comes first, with no dense ring", light_body_alone
    ),
    "Raglan": Site(raglan, "The eastern body dips north", eastern_body_dips_north),
    "Hamersley": Site(
        hamersley, "At most 15 targets, with dense and magnetic rock", iron_formation
    ),
    "Osborne": Site(osborne, "The ironstone's top is 25 to 40 m down", top_under_cover),
}


def in_brief(target):
    """Return a target's kind, presence, top and attitude."""
    top = f"{target['depth_to_top_p10']:,.0f} to {target['depth_to_top_p90']:,.0f} m"
    words = f"{target['kind'].capitalize()}, in {target['presence']:.0%}, with its top at {top}"
    if target["attitude_cone"] < 35:
        words += f", dipping {target['dip']:.0f}° towards {target['dip_direction']:03.0f}°"
    return words


def row_of(name, folder):
    site = SITES[name]
    folder.mkdir(parents=True, exist_ok=True)
    files, options = site.inputs(folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gi.GeoinvWarning)
        posterior = gi.run(files, folder / "out", overwrite=True, quiet=False, **options)
    targets = pd.read_csv(folder / "out" / "targets.csv")
    return {
        "Expected": site.expected,
        "Met": "Yes" if len(targets) and site.check(targets) else "**No**",
        "Targets": str(len(targets)),
        "The first": in_brief(targets.iloc[0]) if len(targets) else "",
        "Converged": "Yes" if posterior.info["sampler"]["converged"] else "**No**",
    }


if __name__ == "__main__":
    results, *names = arguments() or ["sites"]
    rows = {name: row_of(name, Path(results, name)) for name in names or SITES}
    publish("benchmarks.md", "sites", pd.DataFrame(rows).T)
