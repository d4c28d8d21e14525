"""The slips that would govern a result: far places, repeated rows and wild readings.

A wild reading is not dropped. Until the last step its neighbours' value stands in for it, so that
no average, fit or test is spoiled. It then gets its own value back, with an error to match.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoinv.errors import warn
from geoinv.mesh.layout import far_rows, in_borehole
from geoinv.numerics.arrays import Array
from geoinv.observations.base import Observations
from geoinv.observations.surveys import Survey

# A reading is compared with so many, of which the middle six count.
_NEIGHBOURS = 10
# With fewer readings, each is a neighbour of most others, and nothing can be called wild.
_FEWEST = 16
# Of a larger survey, only so many of the likeliest readings are examined, and as many others.
_EXAMINED = 3000
# A wild reading departs from its neighbours by this multiple of their range.
_TIMES_LOCAL_RANGE = 6.0
# It also departs by this multiple of the usual departure.
_TIMES_USUAL = 15.0
# And it departs by this share of the range of the whole survey.
_TIMES_WHOLE_RANGE = 0.5
# A station's height is a slip if it departs from its neighbours' likewise, and by so many metres.
_LEAST_HEIGHT_SLIP = 50.0
# It must also depart by this many times its distance from them.
_STEEPEST = 1.5
# A wild reading gets an error of this many times its departure.
_DOUBT = 3.0


def _departures(places: Array, values: Array) -> tuple[Array, Array, Array, Array]:
    """Return some rows, and for each its departure, its neighbours' range and their distance."""
    rows = np.arange(len(values))
    if len(rows) > 3 * _EXAMINED:
        sizes = (
            np.abs(values - np.median(values)),
            np.abs(np.diff(values, 2, -1, *values[[0, -1]])),
        )
        likely = [np.argpartition(-size, _EXAMINED // 2)[: _EXAMINED // 2] for size in sizes]
        rows = np.unique([*np.ravel(likely), *rows[:: len(rows) // _EXAMINED]])
    tree = KDTree(places, 64, balanced_tree=False, compact_nodes=False)
    distances, near = tree.query(places[rows], _NEIGHBOURS + 1)
    # Without the highest and the lowest two, neither the reading nor a wild neighbour counts.
    around = np.sort(values[near], axis=1)[:, 2:-2]
    departures = values[rows] - np.median(around, axis=1)
    return rows, departures, np.ptp(around, axis=1), np.median(distances, axis=1)


def _misplaced(stations: Array) -> Array:
    """Return a mask of the stations that lie far from the others, in plan or in height."""
    far = far_rows(stations)
    if len(stations) >= _FEWEST and np.ptp(stations[:, 2]) > _LEAST_HEIGHT_SLIP:
        rows, rises, ranges, distances = _departures(stations[:, :2], stations[:, 2])
        allowed = np.maximum(_TIMES_LOCAL_RANGE * ranges, _STEEPEST * distances)
        odd = rows[np.abs(rises) > np.maximum(allowed, _LEAST_HEIGHT_SLIP)]
        if 0 < len(odd) <= max(3, len(stations) / 100):
            far[odd[~in_borehole(stations)[odd]]] = True
    return far


def _repeats(survey: Survey) -> Array:
    table = pd.DataFrame(survey.stations).assign(value=survey.values)
    if survey.trend == "lines":
        table["line"] = survey.labels
    return table.duplicated().to_numpy()


def without_slips(survey: Survey, source: str) -> Survey:
    """Leave out, and name, stations far from all others and rows that repeat earlier ones."""
    far = _misplaced(survey.stations)
    repeats = _repeats(survey)
    if far.any():
        first = survey.stations[far][0]
        distance = KDTree(survey.stations[~far], balanced_tree=False).query(first)[0]
        warn(
            f"{source}: {survey.name_rows(np.flatnonzero(far))}: far from all other stations, and "
            f"left out. The first is at {', '.join(f'{v:.0f}' for v in first)} m, "
            f"{distance:,.0f} m from the rest. Correct its place, or keep it with --no-screen."
        )
    if repeats.any():
        warn(
            f"{source}: {repeats.sum():,} rows are exact duplicates of earlier ones, and are left "
            f"out: {survey.name_rows(np.flatnonzero(repeats))}."
        )
    return survey.subset(~(far | repeats)) if (far | repeats).any() else survey


def with_wild_marked(survey: Survey, source: str) -> Survey:
    """Name the wild readings, and let their neighbours' values stand in for them."""
    survey = survey.replace(screened=True)
    values = survey.values
    if len(survey) < _FEWEST:
        return survey
    rows, departures, ranges, _ = _departures(survey.stations, values)
    sizes = np.abs(departures)
    odd = sizes > np.maximum(_TIMES_LOCAL_RANGE * ranges, _TIMES_USUAL * np.median(sizes))
    if survey.error is not None:
        odd &= sizes > _TIMES_USUAL * survey.error[rows]
        odd &= survey.error[rows] > 0
    spread = np.ptp(np.delete(values, rows[odd]))
    odd &= sizes > _TIMES_WHOLE_RANGE * spread
    if not (spread and odd.any()):
        return survey
    wild = np.zeros(len(survey))
    wild[rows[odd]] = departures[odd]
    marked = survey.replace(values=values - wild, wild=wild)
    warn(f"{source}: {wild_in_words(marked)} Correct the file, or pass --no-screen.")
    return marked


def wild_in_words(item: Observations) -> str:
    """Say which readings are wild, and what is done about them."""
    rows = np.flatnonzero(item.wild)
    worst = np.abs(item.wild).argmax()
    x, y, _ = item.locations[worst]
    count = "One wild reading" if len(rows) == 1 else f"{len(rows):,} wild readings"
    return (
        f"{count} would dominate the fit, so almost no weight is given to "
        f"{item.name_rows(rows)}. The worst, at {x:.0f}, {y:.0f} m, differs from its neighbours "
        f"by {item.wild[worst]:.3g} {item.units}."
    )


def screened(item: Observations) -> Observations:
    """Screen a survey that no job has screened. Its rows all stay, in their order."""
    if not isinstance(item, Survey) or item.screened:
        return item
    repeats = _repeats(item)
    if repeats.any():
        warn(
            f"{item.name}: {repeats.sum():,} rows are exact duplicates of earlier ones, which "
            f"makes the noise seem too small: {item.name_rows(np.flatnonzero(repeats))}. Remove "
            "them."
        )
    return with_wild_marked(item, item.name)


def restored(marked: Observations, sound: Observations) -> Observations:
    """Return all readings as they were given, with the errors that the `sound` ones now have."""
    if marked.wild is None:
        return sound
    error = _DOUBT * np.abs(marked.wild)
    error[marked.sound()] = sound.error
    return marked.replace(
        values=marked.values + marked.wild, error=error, noise_model=sound.noise_model
    )


def sound_readings(sets: list[Observations]) -> list[Observations]:
    """Return some sets without the readings that are marked as wild."""
    return [item if item.wild is None else item.subset(item.sound()) for item in sets]
