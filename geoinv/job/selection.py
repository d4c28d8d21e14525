"""Which readings a job inverts: without a regional field, some held out, dense lines thinned."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoinv.api import Posterior, equivalent_layer
from geoinv.errors import InputError
from geoinv.fitting.validation import groups_of
from geoinv.job.schema import Job
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.observations import Observations, Survey

# A survey is thinned unasked only if it is this large, and has over two readings in a column.
# A window's fine cells cannot follow dense lines down to their noise, and the solver would stall.
_THINNED_FROM, _THINNED_IN_WINDOWS = 20_000, 2_000


@dataclass
class Selection:
    """A survey as it was read, of which other readings than these were inverted."""

    original: Survey
    held_out: Array


def without_regionals(
    job: Job, sets: list[Observations], say: Callable[[str], None]
) -> list[Observations]:
    """Remove the regional field of each survey that asks for it."""
    sets = list(sets)
    for index, (section, survey) in enumerate(zip(job.survey, sets, strict=False)):
        if section.regional and isinstance(survey, Survey):
            sets[index] = survey._with(
                values=equivalent_layer(survey).separate(section.regional)[1].values
            )
            say(f"{survey.name}: the field continued {section.regional:g} m upward is subtracted.")
    return sets


def select_readings(
    job: Job, sets: list[Observations], mesh: Mesh, say: Callable[[str], None]
) -> tuple[list[Observations], dict[str, Selection]]:
    """Return the data to invert, and by name the surveys that were changed. Resolves `thin`."""
    sets, changed = list(sets), {}
    cell = np.array([np.diff(edges).min() for edges in mesh.edges[:2]])
    most = _THINNED_IN_WINDOWS if job.mesh.window else _THINNED_FROM
    for index, section in enumerate(job.survey):
        survey = original = sets[index]
        assert isinstance(survey, Survey) and isinstance(original, Survey)
        held_out = np.zeros(len(survey), bool)
        if (validation := job.validation) is not None:
            groups = groups_of([survey], validation.hold_out, validation.size)
            assert groups is not None
            if (count := groups.max() + 1) < 3:
                raise InputError(
                    f"{survey.name} has only {count} {validation.hold_out}s to hold out."
                )
            chosen = np.random.default_rng(0).permutation(count)[
                : max(round(validation.share * count), 1)
            ]
            held_out = np.isin(groups, chosen)
            survey = survey.subset(~held_out)
            say(f"{survey.name}: {len(chosen)} of {count} {validation.hold_out}s are held out.")
        if section.thin or (section.thin is None and len(survey) > most):
            thinned = survey.thinned(cell if section.thin in (True, None) else section.thin)
            section.thin = section.thin or 2 * len(thinned) < len(survey)
            if section.thin:
                counts = f"{len(survey):,} readings are thinned to {len(thinned):,}"
                say(f"{survey.name}: {counts} block averages.")
                survey = thinned
        section.thin = section.thin or False
        if survey is not original:
            sets[index], changed[survey.name] = survey, Selection(original, held_out)
    return sets, changed


def at_original_readings(posterior: Posterior, selection: Selection) -> pd.DataFrame:
    """Return the predictions of the mean model at all of a survey's readings."""
    survey = selection.original
    prediction = posterior.predict(survey, std=False)
    table = pd.DataFrame(survey.stations, columns=["x", "y", "z"])
    table.insert(0, "name", survey.name)
    values = survey.values if survey.wild is None else survey.values + survey.wild
    table = table.assign(observed=values, predicted=prediction["mean"])
    table = table.assign(residual=values - prediction["mean"], error=prediction["error"])
    return table.assign(held_out=selection.held_out.astype(int))
