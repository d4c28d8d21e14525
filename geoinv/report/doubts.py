"""Doubts about a result: its errors, its mesh, and values that no rock can have."""

import numpy as np
from scipy.spatial import KDTree

from geoinv.numerics.arrays import robust_deviation, root_mean_square
from geoinv.observations import Survey, property_units
from geoinv.observations.surveys import magnetic_in
from geoinv.result import LabelledResult
from geoinv.result.interior import inner_values
from geoinv.uncertainty.criteria import strong_low
from geoinv.uncertainty.posterior import stack_of

# From a void in dense rock to massive galena, and to pure magnetite.
_POSSIBLE = {"density": (-3300.0, 5000.0), "susceptibility": (-10.0, 10.0)}
# From this susceptibility, in SI, a body's own field weakens it by a tenth.
_DEMAGNETIZING = 0.3
# Fewer readings than this can scatter little by chance.
_FEWEST_READINGS = 30
# Errors are doubted if the readings scatter by only this share of them.
_FAR_UNDER = 0.25
# By a survey's unit, the smaller ones that errors may have been given in.
_SMALLER_UNITS = {
    "mGal": {10: "gravity units (µm/s²)", 100: "hundredths of a mGal", 1000: "µGal"},
    "nT": {10: "tenths of a nT", 100: "hundredths of a nT", 1000: "pT"},
}
# The share of a survey's spread, from under the mesh, that is worth a warning.
_MUCH = 0.5


def _on_errors(posterior: LabelledResult, survey: Survey) -> list[str]:
    """Doubt errors that are far larger than the scatter of the readings about the model."""
    misfit = posterior.account.misfits[survey.name]
    if len(survey) < _FEWEST_READINGS or not survey.error.all() or misfit > _FAR_UNDER:
        return []
    error = root_mean_square(survey.error)
    # A model can fit the noise too, but neighbouring stations always differ by it.
    scatter = _neighbours_scatter(survey)
    if scatter > _FAR_UNDER * error:
        return []
    factor = 10 ** round(np.log10(error / max(scatter, 1e-6 * error)))
    known_units = _SMALLER_UNITS.get(survey.units, {})
    likely = known_units.get(factor, f"units of {1 / factor:g} {survey.units}")
    return [
        f"{survey.name}: the readings scatter by only {scatter:.2g} {survey.units}, far less than "
        f"their errors of {error:.2g} {survey.units}, so real anomalies may be taken for noise. "
        f"Are the errors in {likely}? Correct them, or state them with --error."
    ]


def _neighbours_scatter(survey: Survey) -> float:
    """Return the noise that the differences between nearest stations allow, at most."""
    _, nearest = KDTree(survey.stations).query(survey.stations, 2)
    differences = np.diff(survey.values[nearest], axis=1)
    return float(robust_deviation(differences) / np.sqrt(2))


def _on_depth(posterior: LabelledResult, survey: Survey) -> list[str]:
    """Doubt a mesh that leaves much of a survey's anomalies to the ground under it."""
    regional = posterior.account.regional.get(survey.name)
    below = regional.below if regional else 0.0
    spread = survey.detrended().std()
    depth = float(posterior.mesh.ground.min() - posterior.mesh.z_edges[0])
    if below <= max(_MUCH * spread, np.median(survey.error)):
        return []
    return [
        f"{survey.name}: much of the anomaly ({below:.2g} of {spread:.2g} {survey.units} RMS) "
        f"seems to come from under the mesh, which ends {depth:,.0f} m down. Its sources are in no "
        "target. To find them, run again with two or three times that --depth."
    ]


def _on_contrasts(posterior: LabelledResult, name: str) -> list[str]:
    """Doubt a mean contrast that no rock can have."""
    mean = posterior.mean[name].values
    least, most = _POSSIBLE[name]
    low = np.nanmin(mean)
    high = np.nanmax(mean)
    if not (low < least or high > most):
        return []
    extreme = low if low < least else high
    return [
        f"No rock can have this result: the mean contrast of {name} reaches {extreme:,.0f} "
        f"{property_units(name)}. Do not trust its targets. Check the readings' unit (--units), "
        "their reductions (terrain, main field) and the stations' heights."
    ]


def _to_demagnetize(posterior: LabelledResult) -> str:
    """Name the line that lets the rock demagnetize itself."""
    stack = stack_of(posterior)
    if stack and stack.listed:
        line = "list that rock as bodies, a plate or a solid with a susceptibility of [0.3, 6]"
    else:
        line = "add --contrast susceptibility=0.3,6"
    if any(survey.magnetization for survey in magnetic_in(posterior.data)):
        line += " with --magnetization induced"
    sampler = posterior.account.sampler
    return f"To model it, {line}{', in a --window' if sampler and sampler.tiles else ''}."


def _on_magnetization(posterior: LabelledResult) -> list[str]:
    """Doubt that the magnetization is only induced, and that it is weak."""
    sentences = []
    peak = np.nanmax(inner_values(posterior.mean["susceptibility"].values))
    trough = strong_low(posterior, "susceptibility")
    # A cover's contrast may be negative by right.
    if trough and not posterior.account.covers:
        sentences.append(
            f"The mean susceptibility falls to {trough:.2g} SI, beside a high of {peak:.2g} "
            "SI. So strong a low points to remanence, which also moves the highs off their "
            "bodies. Use --magnetization unknown, or state the direction."
        )
    _, most = _POSSIBLE["susceptibility"]
    if _DEMAGNETIZING < peak <= most and not posterior.account.demagnetization:
        sentences.append(
            f"The mean susceptibility reaches {peak:.2g} SI. Over about {_DEMAGNETIZING} SI, "
            "self-demagnetization, which is not modelled, weakens a body's magnetization and "
            "turns it along the body. The true susceptibility is higher, and dips may differ. "
            + _to_demagnetize(posterior)
        )
    return sentences


def cautions(posterior: LabelledResult) -> list[str]:
    """Return a sentence on each doubt that a result raises."""
    sentences = []
    for item in posterior.data:
        if isinstance(item, Survey):
            sentences += _on_errors(posterior, item) + _on_depth(posterior, item)
    for name in posterior.prior.properties:
        if name in _POSSIBLE:
            sentences += _on_contrasts(posterior, name)
        if name == "susceptibility" and magnetic_in(posterior.data):
            sentences += _on_magnetization(posterior)
    return sentences
