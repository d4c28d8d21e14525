"""What a result says of named rocks: their shapes and magnetization, covers, and logs."""

import numpy as np
import pandas as pd

from geoinv.geology.polyhedra import PLATE
from geoinv.mesh.tensor import on_map
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.observations import property_units
from geoinv.report.wording import range_in_words, rounded
from geoinv.result import LabelledResult
from geoinv.result.interior import surveyed_columns
from geoinv.uncertainty.covers import cover_maps, mapped_covers
from geoinv.uncertainty.posterior import polyhedra_of, stack_of
from geoinv.uncertainty.ranges import LEVELS

# Fewer holes say nothing of how well they are predicted.
_FEWEST_HOLES = 3
# Misses that differ by less than this factor may do so by chance.
_WORSE = 1.25
# An azimuth whose range is wider than so many degrees is not fixed.
_WIDEST_AZIMUTH = 120.0
# By the end of its column's name, each item in words, with its unit.
_ITEMS = {
    "dip": ("dip", "°"),
    "dip_direction": ("dip direction", "°"),
    "plunge": ("plunge", "°"),
    "azimuth": ("azimuth of the plunge", "°"),
    "top": ("depth to top", " m"),
    "thickness": ("thickness", " m"),
    "radius": ("radius", " m"),
    "length": ("length along the strike", " m"),
    "extent": ("extent downward", " m"),
    "taper": ("taper", ""),
    "remanence_ratio": ("Königsberger ratio", ""),
    "remanence_inclination": ("inclination of remanence", "°"),
    "remanence_declination": ("declination of remanence", "°"),
}
_AZIMUTHS = ("dip_direction", "azimuth", "remanence_declination")


def cover_table(posterior: LabelledResult) -> pd.DataFrame:
    """Return a row for each cover over each column."""
    maps = {name: cover_maps(posterior, name).to_dataframe() for name in mapped_covers(posterior)}
    table = pd.concat(maps, names=["cover"]).reset_index().round(3)
    table.insert(1, "x", table.pop("x"))
    table[["x", "y"]] = on_map(posterior.mesh, table[["x", "y"]].to_numpy()).round(3)
    return table.assign(length_unit="m")


def _misses(wells: pd.DataFrame) -> list[float]:
    """Return the miss at left-out holes, with the survey and without: in metres, or a share."""
    cases = ("with_survey", "without_survey")
    if wells["depth"].notna().any():
        return [np.sqrt(((wells[f"depth_{case}"] - wells["depth"]) ** 2).mean()) for case in cases]
    return [1 - wells[f"share_{case}"].mean() for case in cases]


def well_lines(wells: pd.DataFrame | None) -> list[str]:
    """Say how well the holes of `Posterior.validate_logs` are predicted."""
    if wells is None:
        return []
    with_survey, without = _misses(wells)
    if count := wells["depth"].count():
        return [
            f"The base in each of {count} holes, predicted from the others: off by "
            f"{rounded(with_survey, 2)} m RMS with the survey, and {rounded(without, 2)} m without"
        ]
    return [
        f"The logs of {len(wells)} holes, each predicted from the others: {1 - with_survey:.0%} "
        f"right with the survey, and {1 - without:.0%} without"
    ]


def worse_with_survey(wells: pd.DataFrame | None) -> list[str]:
    """Return a warning if the survey spoils the prediction of holes from each other."""
    if wells is None or len(wells) < _FEWEST_HOLES:
        return []
    with_survey, without = _misses(wells)
    if with_survey <= _WORSE * without:
        return []
    return [
        f"The survey makes the holes' prediction worse. {well_lines(wells)[0]}. A rock's contrast "
        "may vary across the map, or a unit may be missing. State a spread, or add the unit."
    ]


def remanent_rocks(posterior: LabelledResult) -> list[str]:
    """Return the units that have a remanence."""
    stack = stack_of(posterior)
    rocks = stack.magnetic if stack else ()
    return [rock.name for rock in rocks if rock.is_remanent]


def _azimuths_in_words(degrees: Array) -> list[str]:
    """Write P10, P50 and P90 of some azimuths, which run clockwise about their mean.

    A plate that is nearly upright may dip to either side, and then has two medians and no ends.
    """
    for period in (360, 180):
        phases = np.exp(2j * np.pi * degrees / period)
        turns = np.angle(phases.mean()) + np.quantile(np.angle(phases / phases.mean()), LEVELS)
        if np.degrees(np.ptp(turns)) <= _WIDEST_AZIMUTH:
            ends = np.rint(period * turns / (2 * np.pi)).astype(int) % period
            if period == 360:
                return [f"{end:03}" for end in ends]
            return ["", f"{ends[1]:03}° or {ends[1] + 180}°", ""]
    return ["", "not fixed", ""]


def item_table(posterior: LabelledResult) -> pd.DataFrame:
    """Return the items of each plate, pipe and remanence, with their percentiles as texts."""
    states = posterior.parameters
    shapes = polyhedra_of(posterior)
    rows = []
    rocks = [*shapes, *remanent_rocks(posterior)] if posterior.account.stands_out else []
    for rock in dict.fromkeys(rocks):
        keys = [*shapes[rock].geometry] if rock in shapes else []
        keys += [key for key in _ITEMS if f"{rock}_{key}" in states and key.startswith("remanence")]
        if posterior.mesh._profile and "length" in keys:
            keys.remove("length")
        for key in (key for key in _ITEMS if key in keys):
            values = states[f"{rock}_{key}"].to_numpy()
            words, unit = _ITEMS[key]
            digits = [rounded(end, 2) for end in np.quantile(values, LEVELS)]
            rows.append(
                [rock, words, unit, *(_azimuths_in_words(values) if key in _AZIMUTHS else digits)]
            )
        for name in posterior.prior.properties if rock in shapes else ():
            if shapes[rock].form == PLATE:
                products = states[f"{rock}_thickness"] * states[f"{rock}_{name}_contrast"]
                digits = [rounded(end, 2) for end in products.quantile(LEVELS)]
                rows.append(
                    [rock, f"thickness times {name}", f" m·{property_units(name)}", *digits]
                )
    return pd.DataFrame(rows, columns=["rock", "item", "unit", "p10", "p50", "p90"])


def _item_lines(posterior: LabelledResult) -> list[str]:
    lines = []
    for rock, rows in item_table(posterior).groupby("rock", sort=False):
        items = []
        for row in rows.itertuples():
            span = " to ".join(dict.fromkeys([row.p10, row.p90]))
            items.append(f"{row.item} {span}{row.unit}" if span else f"{row.item} {row.p50}")
        lines.append(f"{rock}: {'; '.join(items)}.")
    return lines


def _demagnetization_lines(posterior: LabelledResult) -> list[str]:
    lines = []
    for survey in posterior.data:
        if (difference := posterior.account.demagnetization.get(survey.name)) is not None:
            error = root_mean_square(survey.error[survey.sound()])
            lines.append(
                f"{survey.name}: strong rock demagnetizes itself, and each unit is taken to do so "
                f"evenly. In three realizations, that is {rounded(difference, 2)} {survey.units} "
                f"RMS off the exact field, beside errors of {rounded(error, 2)} {survey.units}."
            )
    return lines


def geology_lines(posterior: LabelledResult) -> list[str]:
    """Return sentences on each plate, pipe, remanence and cover, and on the logs."""
    surveyed = surveyed_columns(posterior.mesh, posterior.data)
    lines = _item_lines(posterior) + _demagnetization_lines(posterior)
    mapped = mapped_covers(posterior)
    for name in posterior.account.covers:
        if name not in mapped:
            lines.append(
                f"The survey cannot see {name}, so its thickness is the prior that you stated, and "
                "it gets no maps. Give logs or picks to learn it."
            )
            continue
        maps = cover_maps(posterior, name)
        low, middle, high = (maps[f"thickness_p{p}"].values[surveyed] for p in (10, 50, 90))
        thickest = middle.argmax()
        lines.append(
            f"Under the survey, the median thickness of {name} runs from "
            f"{rounded(middle.min(), 2)} to {rounded(middle.max(), 2)} m. Where it is thickest, "
            f"P10 to P90 is {range_in_words(low[thickest], high[thickest])} m. Typically that "
            f"range is {rounded(float(np.median(high - low)), 2)} m wide."
        )
    logs = posterior.account.logs
    if logs:
        lines.append(
            f"On average the realizations have the logged rock along {logs.honoured:.0%} of the "
            f"logs of {logs.holes:,} holes and outcrops."
        )
    elif mapped:
        lines.append(
            "No well fixes the base, and the survey's level is unknown. So the base's shape is "
            "better known than its depth, which rests on the stated thickness. Give logs, picks, "
            "or outcrop where the cover ends."
        )
    return lines
