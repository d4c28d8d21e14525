"""What a fit found, how surely, and what the data left open."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoinv.covariance import Covariance
from geoinv.fitting.likelihood import Likelihood
from geoinv.fitting.parameters import ANGLES, NOISE, Key, Parameters, Variable
from geoinv.fitting.search_space import AXES
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, property_units

# A deviation beyond which the data have not determined a number: in its logarithm if positive.
_VAGUE = {
    "sill": 0.7,
    "ranges": 0.45,
    "smoothness": 0.7,
    "correlation": 0.3,
    **dict.fromkeys(ANGLES, 25.0),
    **dict.fromkeys(NOISE, 0.7),
}
# Half the width of a 90% interval, in standard deviations.
_NINETY = 1.645
# A variable with less room than this rests on its bound.
_NO_ROOM = 1e-6

FITTED = "fitted"
FIXED = "fixed"
NOT_NEEDED = "not needed"
AT_BOUND = "at a bound"
UNDETERMINED = "undetermined"


class _Row(NamedTuple):
    parameter: str
    value: float
    low: float
    high: float
    status: str


def _label(key: Key, parameters: Parameters, sets: list[Observations]) -> str:
    """Name a number for the table of parameters."""
    if key.name in NOISE:
        return f"error.{sets[key.owner].name}.{key.name}"
    words = [key.name]
    if key.name == "ranges":
        words.append(AXES[key.part])
    elif key.name == "sill":
        words.append(key.part)
    elif key.name == "correlation":
        words.extend(key.part)
    if len(parameters.models) > 1:
        words.insert(0, str(key.owner + 1))
    return ".".join(words)


def _covariance_of(state: Likelihood, variables: list[Variable], with_priors: bool) -> Array:
    """Return the inverse of the information. A very wide prior keeps it finite."""
    if not variables:
        return np.zeros((0, 0))
    _, information = state.quadratic(variables, with_priors=with_priors)
    vague = np.array([_VAGUE[variable[0].name] for variable in variables])
    return np.linalg.inv(information + np.diag(1 / (10 * vague) ** 2))


def _overall_correlation(parameters: Parameters, first: int, second: int) -> float:
    total = sum(map(parameters.sill_matrix, range(len(parameters.models))), np.zeros(()))
    return float(total[first, second] / np.sqrt(total[first, first] * total[second, second]))


def _correlation_rows(
    here: Parameters, final: Parameters, variables: list[Variable], covariance: Array
) -> list[_Row]:
    """Return a row for each pair of properties, over all the structures."""
    rows = []
    for (i, first), (j, second) in combinations(enumerate(here.properties), 2):
        base = _overall_correlation(here, i, j)
        gradient = np.zeros(len(variables))
        for place, variable in enumerate(variables):
            there, step = here.nudged(variable, 1e-5)
            gradient[place] = (_overall_correlation(there, i, j) - base) / step
        deviation = np.sqrt(gradient @ covariance @ gradient) if variables else np.nan
        value = _overall_correlation(final, i, j)
        low, high = np.clip([value - _NINETY * deviation, value + _NINETY * deviation], -1, 1)
        if not here.among(["correlation"]):
            status = FIXED
        elif deviation > _VAGUE["correlation"]:
            status = UNDETERMINED
        else:
            status = FITTED
        rows.append(_Row(f"overall correlation.{first}.{second}", value, low, high, status))
    return rows


def _is_on_bound(parameters: Parameters, variable: Variable) -> bool:
    low, high = parameters.room(variable)
    return min(-low, high) < _NO_ROOM


def _is_resting(parameters: Parameters, variable: Variable) -> bool:
    """Tell whether a variable of the noise or of a nugget is on a bound, and so has no interval."""
    key = variable[0]
    is_white = key.name in NOISE or parameters.models[key.owner] == "nugget"
    return is_white and _is_on_bound(parameters, variable)


def _status_on_bound(parameters: Parameters, variable: Variable, sets: list[Observations]) -> str:
    """Errors as listed, and a nugget of nothing, are ordinary results. Other bounds are not."""
    key = variable[0]
    _, room_above = parameters.room(variable)
    is_whole_error = key.name == "floor" and sets[key.owner].error is None
    ordinary = _is_resting(parameters, variable) and room_above > _NO_ROOM and not is_whole_error
    return FITTED if ordinary else AT_BOUND


def parameter_table(state: Likelihood, final: Parameters, sets: list[Observations]) -> pd.DataFrame:
    """Tabulate the final values, with 90% intervals from the curvature of the likelihood."""
    here = state.parameters
    variables = []
    if np.isfinite(state.value):
        variables = [variable for variable in here.free if not _is_resting(final, variable)]
    covariance = _covariance_of(state, variables, with_priors=True)
    # The third range is judged by the data alone, since its weak prior would always determine it.
    from_data = _covariance_of(state, variables, with_priors=False)
    variable_of = {key: variable for variable in here.free for key in variable}
    rows = []
    for key, value in final.values.items():
        variable = variable_of.get(key, ())
        low = high = np.nan
        if variable in variables:
            place = variables.index(variable)
            step = _NINETY * np.sqrt(covariance[place, place])
            ends = [final.stepped(variable, -step)[key], final.stepped(variable, step)[key]]
            low, high = np.clip(ends, *final.bounds[key])
            judged = from_data if key.name == "ranges" and key.part == 2 else covariance
            status = UNDETERMINED if judged[place, place] ** 0.5 > _VAGUE[key.name] else FITTED
        elif variable:
            status = FITTED
        elif not final.is_open(key):
            status = FIXED
        else:
            status = FITTED if key.name in NOISE else NOT_NEEDED
        if variable and _is_on_bound(final, variable):
            status = _status_on_bound(final, variable, sets)
        rows.append(_Row(_label(key, final, sets), value, low, high, status))
    rows += _correlation_rows(here, final, variables, covariance)
    return pd.DataFrame(rows, columns=list(_Row._fields)).set_index("parameter")


def _structure_in_words(structure: Covariance) -> str:
    sills = []
    for name, sill in structure.sill.items():
        units = property_units(name)
        sills.append(f"{name} {sill:.3g} ({units})²" if units else f"{name} {sill:.3g}")
    clauses = [f"{structure.model}: sill {', '.join(sills)}"]
    if structure.ranges:
        lengths = [
            f"{length:,.1f}" if length < 100 else f"{length:,.0f}" for length in structure.ranges
        ]
        clauses.append(f"ranges {', '.join(lengths)} m")
    for name in ANGLES:
        angle = getattr(structure, name)
        if angle:
            clauses.append(f"{name} {angle:.0f}°")
    return "; ".join(clauses)


def _errors_in_words(item: Observations, fitted: Array) -> str:
    typical = f"{np.median(fitted):.3g} {item.units}"
    if item.error is None:
        return f"{item.name}: no error was listed; it is fitted as {typical}."
    inexact = item.error > 0
    ratio = np.median(fitted[inexact] / item.error[inexact])
    if ratio > 1.005:
        return (
            f"{item.name}: the listed errors were raised {ratio:.2f} times (median), to typically "
            f"{typical}."
        )
    return f"{item.name}: the listed errors stand."


def _passes_in_words(passes: int) -> str:
    if not passes:
        return "The variance is stationary: held-out readings did not favour adapting it."
    noun = "pass" if passes == 1 else "passes"
    return f"The variance was adapted locally in {passes} {noun}, chosen on held-out readings."


def describe(
    final: Parameters, table: pd.DataFrame, sets: list[Observations], passes: int | None
) -> list[str]:
    """Say in words what was fitted. `passes` is None if adaptation was not tried."""
    lines = [_structure_in_words(structure) for structure in final.structures()]
    for name, row in table[table.index.str.startswith("overall")].iterrows():
        pair = " and ".join(str(name).split(".")[1:])
        interval = f" (90%: {row.low:.2f} to {row.high:.2f})" if row.high > row.low else ""
        lines.append(f"Correlation of {pair}: {row.value:.2f}{interval}")
    for index, item in enumerate(sets):
        if item.error is None or item.error.any():
            lines.append(_errors_in_words(item, final.error(index, item)))
    if passes is not None:
        lines.append(_passes_in_words(passes))
    if names := list(table.index[table["status"] == UNDETERMINED]):
        lines.append(f"The data did not determine: {', '.join(names)}.")
    if names := list(table.index[table["status"] == AT_BOUND]):
        lines.append(
            f"The fit ended on a bound for {', '.join(names)}. Check the trend and the size of "
            "the mesh, or set limits on such names as 'ranges', 'sill' or 'error'."
        )
    return lines
