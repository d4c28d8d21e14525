"""What a fit found, how surely, and what the data left open."""

import numpy as np
import pandas as pd

from geoinv.fitting.likelihood import Likelihood
from geoinv.fitting.parameters import ANGLES, NOISE, Key, Parameters, Variable
from geoinv.fitting.steering import AXES
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, property_units

# A deviation beyond which the data have not determined a number: in its logarithm if positive.
_VAGUE = {"sill": 0.7, "ranges": 0.45, "smoothness": 0.7, "correlation": 0.3}
_VAGUE |= dict.fromkeys(ANGLES, 25.0) | dict.fromkeys(NOISE, 0.7)
_NINETY = 1.645
AT_BOUND = "at a bound"
UNDETERMINED = "undetermined"


def label(key: Key, parameters: Parameters, sets: list[Observations]) -> str:
    """Name a number for the table of parameters."""
    if key.name in NOISE:
        return f"error.{sets[key.owner].name}.{key.name}"
    parts = {"ranges": lambda: [AXES[key.part]], "sill": lambda: [key.part]}
    detail = parts[key.name]() if key.name in parts else list(key.part or ())
    return ".".join([str(key.owner + 1)] * (len(parameters.models) > 1) + [key.name, *detail])


def _inverse(information: Array, variables: list[Variable]) -> Array:
    vague = np.array([_VAGUE[variable[0].name] for variable in variables])
    return np.linalg.inv(information + np.diag(1 / (10 * vague) ** 2))


def _overall_correlation(parameters: Parameters, first: int, second: int) -> float:
    total = sum(map(parameters.sill_matrix, range(len(parameters.models))), np.zeros(()))
    return float(total[first, second] / np.sqrt(total[first, first] * total[second, second]))


def _correlation_rows(
    here: Parameters, final: Parameters, variables: list[Variable], covariance: Array
) -> list[tuple]:
    rows = []
    for i, first in enumerate(here.properties):
        for j, second in list(enumerate(here.properties))[i + 1 :]:
            base = _overall_correlation(here, i, j)
            nudges = [here.nudged(v, 1e-5) for v in variables]
            slopes = np.array([(_overall_correlation(p, i, j) - base) / h for p, h in nudges])
            deviation = np.sqrt(slopes @ covariance @ slopes) if variables else np.nan
            value = _overall_correlation(final, i, j)
            ends = np.clip(value + _NINETY * deviation * np.array([-1, 1]), -1, 1)
            status = UNDETERMINED if deviation > _VAGUE["correlation"] else "fitted"
            fitted = any(variable[0].name == "correlation" for variable in here.free)
            rows.append(
                (
                    f"overall correlation.{first}.{second}",
                    value,
                    *ends,
                    status if fitted else "fixed",
                )
            )
    return rows


def parameter_table(state: Likelihood, final: Parameters, sets: list[Observations]) -> pd.DataFrame:
    """Tabulate the final values, with 90% intervals from the curvature of the likelihood."""
    here = state.parameters
    ends = {variable: final.room(variable) for variable in here.free}
    on_bound = {variable for variable, (low, high) in ends.items() if min(-low, high) < 1e-6}
    resting = {v for v in on_bound if v[0].name in NOISE or here.models[v[0].owner] == "nugget"}
    variables = [variable for variable in here.free if variable not in resting]
    if not np.isfinite(state.value):
        variables = []
    covariance = alone = np.zeros((0, 0))
    if variables:
        covariance = _inverse(state.quadratic(variables)[1], variables)
        # Each number is judged by the data alone, with the others held by their weak priors.
        alone = _inverse(state.quadratic(variables, tied=False)[1], variables)
    rows = []
    for key, value in final.values.items():
        variable = next((variable for variable in here.free if key in variable), None)
        low = high = np.nan
        status = "fixed" if len(set(final.bounds[key])) == 1 else "not needed"
        if variable in variables:
            assert variable is not None
            place = variables.index(variable)
            step = _NINETY * np.sqrt(covariance[place, place])
            low, high = (final.stepped(variable, s)[key] for s in (-step, step))
            low, high = np.clip([low, high], *final.bounds[key])
            judged = alone if key.name == "ranges" and key.part == 2 else covariance
            status = UNDETERMINED if judged[place, place] ** 0.5 > _VAGUE[key.name] else "fitted"
        elif variable is not None or (key.name in NOISE and status != "fixed"):
            status = "fitted"
        if variable in on_bound:
            assert variable is not None
            # Errors as listed, and a nugget of nothing, are ordinary results.
            ordinary = variable in resting and ends[variable][1] > 1e-6
            ordinary &= key.name != "floor" or sets[key.owner].error is not None
            status = "fitted" if ordinary else AT_BOUND
        rows.append((label(key, final, sets), value, low, high, status))
    rows += _correlation_rows(here, final, variables, covariance)
    return pd.DataFrame(rows, columns=["parameter", "value", "low", "high", "status"]).set_index(
        "parameter"
    )


def describe(
    final: Parameters, table: pd.DataFrame, sets: list[Observations], passes: int | None
) -> list[str]:
    """Say in words what was fitted."""
    lines = []
    for structure in final.structures():
        sills = ", ".join(
            f"{name} {sill:.3g}" + (f" ({property_units(name)})²" if property_units(name) else "")
            for name, sill in structure.sill.items()
        )
        line = f"{structure.model}: sill {sills}"
        if structure.ranges:
            line += f"; ranges {', '.join(f'{r:,.{int(r < 100)}f}' for r in structure.ranges)} m"
        angles = [
            f"{name} {getattr(structure, name):.0f}°" for name in ANGLES if getattr(structure, name)
        ]
        lines.append("; ".join([line, *angles]))
    for name, row in table[table.index.str.startswith("overall")].iterrows():
        pair = " and ".join(str(name).split(".")[1:])
        interval = f" (90%: {row.low:.2f} to {row.high:.2f})" if row.high > row.low else ""
        lines.append(f"Correlation of {pair}: {row.value:.2f}{interval}")
    for index, item in enumerate(sets):
        fitted = float(np.median(final.error(index, item)))
        if item.error is None:
            lines.append(
                f"{item.name}: no error was listed; it is fitted as {fitted:.3g} {item.units}."
            )
        elif item.error.any():
            ratio = np.median(final.error(index, item)[item.error > 0] / item.error[item.error > 0])
            raised = (
                f"were raised {ratio:.2f} times (median), to typically {fitted:.3g} {item.units}"
            )
            lines.append(f"{item.name}: the listed errors {raised if ratio > 1.005 else 'stand'}.")
    if passes is not None:
        lines.append(
            f"The variance was adapted locally in {passes} pass{'es' * (passes > 1)}, chosen on "
            "held-out readings."
            if passes
            else "The variance is stationary: held-out readings did not favour adapting it."
        )
    if names := list(table.index[table["status"] == UNDETERMINED]):
        lines.append(f"The data did not determine: {', '.join(names)}.")
    if names := list(table.index[table["status"] == AT_BOUND]):
        lines.append(
            f"The fit ended on a bound for {', '.join(names)}. Check the trend and the size of "
            "the mesh, or set limits on such names as 'ranges', 'sill' or 'error'."
        )
    return lines
