"""The stack that is sampled unless another is stated: strata, a bed, bodies and caps.

Every unit is in every chain. One that the data do not need fades away by its own prior. The
numbers here were chosen on known ground, and the manual lists them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from geoinv.geology.bed import BedPrior
from geoinv.geology.bodies import BodiesPrior, BodyKind
from geoinv.geology.contrasts import Contrasts
from geoinv.geology.description import Bodies
from geoinv.geology.ellipsoids import NONE, RANGE_IN_LENGTHS, ShapePrior
from geoinv.geology.fields import FieldPrior
from geoinv.geology.magnetization import MagnetizationPrior
from geoinv.geology.parameters import ParameterPrior, fixed, log_uniform, lognormal, normal, uniform
from geoinv.geology.stack import StackPrior, UnitPrior
from geoinv.geology.strata import StrataPrior
from geoinv.observations.surveys import direction

# Shapes may lean any way, but are seldom drawn out by more than two to one.
_SHEAR = normal(0, 0.3)
# Bodies come from two fields, so that two rocks of different contrast can be told apart.
_BODY_FIELDS = 2
# Bodies of one kind then fill 0.2 to 1.7% of the ground, from P10 to P90.
_THRESHOLD = normal(2.5, 0.3)
# About a third of a cell, where bodies are as small as cells can draw.
_EDGE = lognormal(0.08, 0.4)
# A sharper edge would give the chains no gradient to follow.
_SHARPEST_EDGE = 0.06
# So wide that caps are absent in some draws, and cover a third of the surface in others.
_CAP_THRESHOLD = normal(2.2, 1.1)
# Of a body's contrast. Weathered and thin ground seldom has that of fresh ore.
_CAP_CONTRAST = 0.6
# Caps are often thinner than a cell, which they then fill only in part.
_CAP_EDGE = lognormal(0.2, 0.5)


@dataclass(frozen=True)
class Extent:
    """The sizes from which all priors take their metres. They come from the survey.

    Attributes
    ----------
    length : float
        Of the fields from which bodies are cut. A body is about three of these across.
    width : float
        Of the surveyed area.
    centre : tuple of float
        The x and y of that area's middle, and the median elevation of its ground.
    """

    length: float
    width: float
    centre: tuple[float, float, float]


def default_strata(extent: Extent, contrasts: Contrasts) -> StrataPrior:
    """Return the prior of strata of which nothing is known."""
    fold_length = 0.12 * extent.width
    lengths = lognormal(fold_length, 0.4)
    shape = ShapePrior(lognormal(1, 0.3), (lengths, lengths, lengths), shears=(_SHEAR,) * 3)
    span = 0.25 * extent.width
    x, y, ground = extent.centre
    return StrataPrior(
        "strata",
        FieldPrior(shape, shortest_wave=2 * fold_length, reach=4 * fold_length),
        layers=7,
        origin=(x, y, ground - 5 * extent.length),
        span=span,
        folding=lognormal(0.45, 0.5),
        pole=(normal(0, 0.6), normal(0, 0.6), normal(0.7, 0.5)),
        middle=normal(0, 0.7),
        thickness=lognormal(0.4, 0.6),
        scales={name: contrasts.strata_scale(name) for name in contrasts.deviations},
        layer_values={name: contrasts.of_layer(name) for name in contrasts.deviations},
        edge=0.4 * extent.length / span,
    )


def default_bed(extent: Extent, contrasts: Contrasts) -> BedPrior:
    """Return the prior of a bed that may well be absent."""
    length = extent.length
    lengths = lognormal(3 * length, 0.55)
    shears = (normal(0, 0.4), NONE, NONE)
    shape = ShapePrior(lognormal(1, 0.15), (lengths, lengths, NONE), shears=shears)
    return BedPrior(
        "bed",
        FieldPrior(shape, shortest_wave=3 * length, reach=15 * length),
        datum=extent.centre[2],
        depth=lognormal(3.4 * length, 0.5),
        relief=lognormal(1.8 * length, 0.45),
        thickness=lognormal(1.3 * length, 0.4),
        contrasts={name: contrasts.of_bed(name) for name in contrasts.deviations},
    )


def _free_shape(length: float, height: float) -> ShapePrior:
    across = lognormal(1.09 * length, 0.38)
    lengths = (across, across, lognormal(height * length, 0.38))
    return ShapePrior(lognormal(1, 0.18), lengths, shears=(_SHEAR,) * 3)


def _stated_shape(stated: Bodies, length: float) -> ShapePrior:
    if stated.ranges:
        factor = fixed(1)
        lengths = [log_uniform(*np.divide(ends, RANGE_IN_LENGTHS)) for ends in stated.ranges]
    else:
        factor = lognormal(1, 0.25)
        lengths = [lognormal(ratio * length, 0.25) for ratio in (1.8, 1.0, 0.6)]
    azimuth = uniform(*stated.azimuth) if stated.azimuth else normal(0, 70)
    dip = uniform(*stated.dip) if stated.dip else normal(0, 35)
    rake = uniform(*stated.rake) if stated.rake else normal(0, 50)
    return ShapePrior(factor, (lengths[0], lengths[1], lengths[2]), (azimuth, dip, rake))


def _body_field(stated: Bodies, extent: Extent) -> FieldPrior:
    shortest = longest = extent.length
    if stated.ranges:
        lengths = np.sqrt(np.prod(stated.ranges, axis=1)) / RANGE_IN_LENGTHS
        shortest = float(lengths.min())
        longest = float(lengths.max())
    if stated.ranges or stated.azimuth or stated.dip or stated.rake:
        shape = _stated_shape(stated, extent.length)
    else:
        shape = _free_shape(extent.length, 0.84)
    reach = min(7 * longest, 4 * extent.width + 7 * shortest)
    return FieldPrior(shape, shortest_wave=3 * shortest, reach=reach)


def _signs(contrasts: Contrasts) -> tuple[int, ...]:
    return (1, -1) if contrasts.signed_property else (1,)


def _contrasts_of(contrasts: Contrasts, sign: int, factor: float) -> dict[str, ParameterPrior]:
    return {name: contrasts.of_body(name, sign, factor) for name in contrasts.deviations}


def body_units(
    stated: Bodies,
    extent: Extent,
    contrasts: Contrasts,
    names: list[str],
    threshold: ParameterPrior,
) -> list[BodiesPrior]:
    """Return a unit of bodies for each name. Where both signs are open, it has highs and lows."""
    signs = _signs(contrasts)
    if stated.proportion:
        of_one_field = 1 - (1 - np.array(stated.proportion)) ** (1 / len(names))
        highest, lowest = -ndtri(of_one_field / len(signs))
        threshold = uniform(lowest, highest)
    kinds = [BodyKind(sign, threshold, _EDGE, _contrasts_of(contrasts, sign, 1)) for sign in signs]
    field = _body_field(stated, extent)
    return [
        BodiesPrior(name, field, tuple(kinds), _SHARPEST_EDGE, rock=stated.name) for name in names
    ]


def _caps(extent: Extent, contrasts: Contrasts, rock: str) -> list[UnitPrior]:
    length = 0.8 * extent.length
    field = FieldPrior(_free_shape(length, 1.0), shortest_wave=3 * length, reach=7 * length)
    units: list[UnitPrior] = []
    for sign in _signs(contrasts):
        kind = BodyKind(1, _CAP_THRESHOLD, _CAP_EDGE, _contrasts_of(contrasts, sign, _CAP_CONTRAST))
        name = "caps" if sign > 0 else "light caps"
        units.append(BodiesPrior(name, field, (kind,), _SHARPEST_EDGE, 1.2 * extent.length, rock))
    return units


def magnetization_prior(extent: Extent, inducing: tuple[float, float]) -> MagnetizationPrior:
    """Return the prior of an unknown direction, for a field of this inclination and declination."""
    length = 4 * extent.length
    shape = ShapePrior(fixed(1), (fixed(length),) * 3)
    field = FieldPrior(shape, shortest_wave=np.pi * length, reach=6 * length)
    east, north, up = (normal(part, 1.5) for part in direction(*inducing))
    return MagnetizationPrior(inducing, field, (east, north, up), lognormal(0.5, 1.0))


def default_stack(
    stated: Bodies, extent: Extent, contrasts: Contrasts, inducing: tuple[float, float] | None
) -> StackPrior:
    """Return the default stack. With an `inducing` field, the magnetization is unknown."""
    properties = tuple(contrasts.deviations)
    names = [f"{stated.name} {number + 1}" for number in range(_BODY_FIELDS)]
    bodies = body_units(stated, extent, contrasts, names, _THRESHOLD)
    if inducing:
        # Strata or a bed whose direction varied over the map could mimic any ground.
        return StackPrior(properties, tuple(bodies), magnetization_prior(extent, inducing))
    units: list[UnitPrior] = [
        default_strata(extent, contrasts),
        default_bed(extent, contrasts),
        *bodies,
    ]
    # Caps are bodies of another shape, and a user who states the shape has ruled them out.
    if stated.arguments().keys() <= {"contrast", "name"}:
        units += _caps(extent, contrasts, stated.name)
    return StackPrior(properties, tuple(units))
