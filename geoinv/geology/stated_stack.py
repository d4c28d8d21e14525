"""The priors of units that a user lists. What is not stated is as in the default stack."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geoinv.errors import InputError
from geoinv.geology.bed import BedPrior
from geoinv.geology.bodies import BodiesPrior
from geoinv.geology.contrasts import Contrasts
from geoinv.geology.cover import CoverPrior
from geoinv.geology.default_stack import (
    Extent,
    body_units,
    default_bed,
    default_strata,
    magnetization_prior,
)
from geoinv.geology.demagnetizing_factors import factors_of_triangles
from geoinv.geology.description import Bodies, Interval, StatedRock
from geoinv.geology.ellipsoids import NONE, ShapePrior
from geoinv.geology.fields import FieldPrior
from geoinv.geology.parameters import (
    ANY_AZIMUTH,
    ParameterPrior,
    fixed,
    log_uniform,
    lognormal,
    normal,
    packed,
    uniform,
)
from geoinv.geology.polyhedra import PIPE, PLATE, PolyhedronPrior
from geoinv.geology.solid import SolidPrior
from geoinv.geology.stack import StackPrior, UnitPrior, spread_name
from geoinv.geology.stated_units import Bed, Cover, Pipe, Plate, Solid, StatedUnit, Strata
from geoinv.geology.strata import StrataPrior
from geoinv.geology.wireframes import distances_to_cells, surface_points, wireframe_in_cells
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh, on_map, smallest_cell, strike_length
from geoinv.mesh.topography import Surface
from geoinv.numerics.arrays import Array

# A stated span of thickness reaches so many deviations of its logarithm to each side.
_SPAN_IN_DEVIATIONS = 2.0
# A span that starts at zero is taken to start at this share of its end.
_THINNEST = 1 / 40
# The base stays above so many times the end of its span. A survey hardly sees the bottom of a
# basin, which the long tail of a lognormal depth would otherwise pull down.
DEEPEST = 1.5
# A mapped base has no such limit. This one, in metres, is finite only so that it can be stored.
_UNLIMITED = 1e9
# Without a span, the cover is between these many lengths thick.
_USUAL_COVER = (0.2, 6.0)
# In kg/m³, from loose till to compacted sediment, against crystalline rock.
_LIGHT_COVER = (-800.0, -100.0)
# In SI. A basin can be seen by magnetics only if its basement is the more magnetic.
_BARREN_COVER = (-0.1, -0.002)
# Per kilometre. Past its limit, the base of a basin would have too little contrast to be found.
_COMPACTION = replace(lognormal(0.25, 1.0), high=float(np.log(1.5)))
# Where a prior map is thin, its error counts up to this deviation of the logarithm.
_LOOSEST = 1.0
# Strata whose attitude is known are folded by this many spans.
_GENTLE_FOLDING = 0.12
# Flat bodies can stand in for thinner cover, so a listed unit's bodies are the rarer.
_THRESHOLD = normal(2.6, 0.2)
# The median of each size of a plate or a pipe, in lengths, and the deviation of its logarithm.
_SIZES = {
    "top": (1.2, 0.9),
    "length": (6.0, 0.7),
    "extent": (5.0, 0.7),
    "thickness": (0.5, 1.0),
    "radius": (1.3, 0.7),
}
# The deviation of its top's place about the anomaly, in lengths.
_NEAR = 3.0
# A cell spreads its share over its whole height. A survey then sees a top higher or lower than it
# is, by about this share of a layer.
_TOP_IN_LAYERS = 1 / 12
# Unless its direction is stated, a dip may pass the vertical, and so reach the other side.
_ANY_DIP = uniform(0, 180)
_STEEP = ParameterPrior(90.0, 28.0, 0.0, 180.0)
_STEEP_TO_ONE_SIDE = ParameterPrior(70.0, 16.0, 0.0, 90.0)
_TAPER = (0.1, 1.3)
# On a profile, a plate is so many times as long as the survey is wide.
_ENDLESS = 10.0
# Its stated direction of dip only names a side, and may be so many degrees off the section.
_MOST_OFF_SECTION = 30.0


def _positive(interval: Interval) -> Interval:
    return interval[0] or _THINNEST * interval[1], interval[1]


def _round_field(length: float) -> FieldPrior:
    shape = ShapePrior(fixed(1), (fixed(length),) * 3)
    return FieldPrior(shape, shortest_wave=3 * length, reach=7 * length)


def _field_in_plan(length: float, shortest_wave: float, log_deviation: float) -> FieldPrior:
    lengths = lognormal(length, 0.3)
    shears = (normal(0, 0.4), NONE, NONE)
    shape = ShapePrior(lognormal(1, log_deviation), (lengths, lengths, NONE), shears=shears)
    return FieldPrior(shape, shortest_wave=shortest_wave, reach=6 * length)


def _has_texture(units: Sequence[StatedUnit]) -> bool:
    """Tell whether any rock varies from cell to cell. A cover varies across the map instead."""
    return any(unit.spread for unit in units if not isinstance(unit, Cover))


def mapped_thickness(unit: Cover, mesh: Mesh) -> Array:
    """Return for each column the metres that a cover's map of thickness, or its base, gives it."""
    values = unit.thickness if unit.base is None else unit.base
    if hasattr(values, "extract_surface"):
        values = surface_points(values, f"The base of {unit.name!r}")
    seen = Surface(getattr(values, "points", values)).along(mesh._profile, mesh.edges)
    seen.check_overlaps(*mesh.edges[:2])
    mapped = seen.elevation(*np.meshgrid(*mesh.centres[:2])).ravel()
    return mapped if unit.base is None else mesh.surface.ravel() - mapped


@dataclass(frozen=True)
class _Builder:
    """Turns each of some `units` into its prior."""

    units: Sequence[StatedUnit]
    mesh: Mesh
    extent: Extent
    contrasts: Contrasts
    places: Mapping[str, tuple[float, float]]

    def _spreads(self, unit: StatedRock) -> dict[str, ParameterPrior]:
        """Return a rock's spreads. If any rock has one, they are laid like further properties."""
        if not _has_texture(self.units):
            return {}
        stated = {} if isinstance(unit, Cover) else unit.spread
        return {spread_name(name): fixed(stated.get(name, 0)) for name in self.contrasts.deviations}

    def _contrasts(
        self, unit: StatedRock, stated: Mapping[str, Interval]
    ) -> dict[str, ParameterPrior]:
        contrasts = replace(self.contrasts, stated=stated)
        priors = {name: contrasts.of_either_sign(name) for name in contrasts.deviations}
        return priors | self._spreads(unit)

    def bodies(self, unit: Bodies) -> BodiesPrior:
        contrasts = replace(self.contrasts, stated=unit.contrast)
        (prior,) = body_units(unit, self.extent, contrasts, [unit.name], _THRESHOLD)
        spreads = self._spreads(unit)
        kinds = [replace(kind, contrasts=kind.contrasts | spreads) for kind in prior.kinds]
        return replace(prior, kinds=tuple(kinds))

    def bed(self, unit: Bed) -> BedPrior:
        prior = default_bed(self.extent, self.contrasts)
        stated = {"thickness": unit.thickness, "depth": unit.depth}
        sizes = {key: log_uniform(*_positive(limits)) for key, limits in stated.items() if limits}
        return replace(
            prior,
            name=unit.name,
            rock=unit.name,
            replaces=True,
            thickness=sizes.get("thickness", prior.thickness),
            depth=sizes.get("depth", prior.depth),
            contrasts=self._contrasts(unit, unit.contrast),
        )

    def solid(self, unit: Solid) -> SolidPrior:
        cell = float(np.prod(smallest_cell(self.mesh)) ** (1 / 3))
        reach = 4 * (cell + unit.error)
        factors = None
        if isinstance(unit.shape, np.ndarray):
            distances = distances_to_cells(unit.shape, unit.name, self.mesh, reach)
            shares = unit.shape.ravel()
        else:
            shares, distances, triangles = wireframe_in_cells(
                unit.shape, unit.name, self.mesh, reach
            )
            factors = tuple(factors_of_triangles(triangles[None])[0].ravel().tolist())
        field = _round_field(max(self.extent.length, 2 * unit.error))
        contrasts = self._contrasts(unit, unit.contrast)
        return SolidPrior(
            unit.name, field, packed(distances), unit.error, contrasts, packed(shares), factors
        )

    def _size(self, key: str, stated: Interval | None) -> ParameterPrior:
        if stated is None:
            median, log_deviation = _SIZES[key]
            return lognormal(median * self.extent.length, log_deviation)
        return uniform(*stated) if key == "top" else log_uniform(*_positive(stated))

    def _polyhedron(self, unit: Plate | Pipe, **angles: ParameterPrior) -> PolyhedronPrior:
        """Return the prior of a plate or a pipe, with the priors of its items that are no sizes."""
        place = unit.near or self.places[unit.name]
        (in_cells,) = in_mesh(self.mesh, np.array([place]))
        for edges, along in zip(self.mesh.edges, in_cells, strict=False):
            if unit.near and not edges[0] <= along <= edges[-1]:
                raise InputError(
                    f"{unit.name!r} is to be near {place[0]:.8g}, {place[1]:.8g}, which is off the "
                    "mesh. Give an x and a y in the survey's projection."
                )
        x, y = (normal(along, _NEAR * self.extent.length) for along in place)
        sizes = {key: self._size(key, getattr(unit, key)) for key in _SIZES if hasattr(unit, key)}
        contrasts = self._contrasts(unit, unit.contrast)
        form = PLATE if isinstance(unit, Plate) else PIPE
        thins = (unit.thickness if isinstance(unit, Plate) else unit.radius) is None
        layer = np.diff(self.mesh.z_edges).min() if sizes["top"].deviation else 0.0
        top_error = normal(0, _TOP_IN_LAYERS * layer)
        geometry = {"x": x, "y": y, "top_error": top_error} | angles | sizes
        return PolyhedronPrior(unit.name, form, geometry, contrasts, thins=thins)

    def plate(self, unit: Plate) -> PolyhedronPrior:
        dip = uniform(*unit.dip or (0, 90)) if unit.dip or unit.dip_direction else _ANY_DIP
        towards = uniform(*unit.dip_direction) if unit.dip_direction else ANY_AZIMUTH
        prior = self._polyhedron(unit, dip=dip, dip_direction=towards)
        free = tuple(key for key in ("length", "extent") if getattr(unit, key) is None)
        prior = replace(prior, over_thickness=free)
        return self._along_strike(unit, prior) if self.mesh._profile else prior

    def _along_strike(self, unit: Plate, prior: PolyhedronPrior) -> PolyhedronPrior:
        """Let a plate go on along a profile's strike, with its middle on the line."""
        profile = self.mesh._profile
        assert profile
        if unit.length or (unit.dip and unit.dip != (90, 90) and not unit.dip_direction):
            raise InputError(
                f"On a profile, {unit.name!r} goes on along the strike of {profile.strike:g}°. "
                "Give it no length, and with a dip give the dip_direction that says to which side."
            )
        sides = profile.strike + np.array([90, 270])
        cosines = np.cos(np.radians(sides - np.mean(unit.dip_direction or sides[0])))
        nearest = cosines.argmax()
        if cosines[nearest] < np.cos(np.radians(_MOST_OFF_SECTION)):
            raise InputError(
                f"On this profile a plate dips towards {sides[0] % 360:g}° or {sides[1] % 360:g}°, "
                f"and {unit.name!r} is to dip elsewhere. Change that, or state another strike."
            )
        stated = np.array([[prior.geometry[axis].centre for axis in "xy"]])
        (place,) = on_map(self.mesh, in_mesh(self.mesh, stated))
        geometry = prior.geometry | {
            "xy"[profile.axis]: normal(place[profile.axis], _NEAR * self.extent.length),
            "xy"[1 - profile.axis]: fixed(place[1 - profile.axis]),
            "dip_direction": fixed(sides[nearest]),
            "length": fixed(_ENDLESS * (self.extent.width + strike_length(self.mesh))),
        }
        return replace(prior, geometry=geometry)

    def pipe(self, unit: Pipe) -> PolyhedronPrior:
        if self.mesh._profile:
            raise InputError(
                f"A profile's ground goes on along its strike, and so cannot hold the pipe "
                f"{unit.name!r}. Use a plate, or the strike 'none' for a mesh in 3D."
            )
        steep = _STEEP_TO_ONE_SIDE if unit.azimuth else _STEEP
        return self._polyhedron(
            unit,
            plunge=uniform(*unit.plunge) if unit.plunge else steep,
            azimuth=uniform(*unit.azimuth) if unit.azimuth else ANY_AZIMUTH,
            taper=uniform(*unit.taper or _TAPER),
        )

    def strata(self, unit: Strata) -> StrataPrior:
        prior = default_strata(self.extent, self.contrasts)
        spreads = self._spreads(unit)
        prior = replace(
            prior,
            name=unit.name,
            rocks=(unit.name,) * prior.layers,
            scales=prior.scales | dict.fromkeys(spreads, fixed(1)),
            layer_values=prior.layer_values | spreads,
        )
        if unit.thickness:
            low, high = _positive(unit.thickness)
            prior = replace(prior, thickness=log_uniform(low / prior.span, high / prior.span))
        if unit.dip or unit.azimuth:
            dip = uniform(*unit.dip) if unit.dip else normal(0, 45)
            strike = uniform(*unit.azimuth) if unit.azimuth else normal(180, 140)
            prior = replace(prior, attitude=(dip, strike))
        if unit.dip and unit.azimuth:
            prior = replace(prior, folding=lognormal(_GENTLE_FOLDING, 0.5))
        if not unit.rocks:
            return prior
        return replace(
            prior,
            layers=len(unit.rocks),
            rocks=tuple(unit.rocks),
            scales=dict.fromkeys(prior.scales, fixed(1)),
            named_values=tuple(self._contrasts(unit, contrast) for contrast in unit.rocks.values()),
        )

    def _span(self, unit: Cover) -> tuple[Array, Array]:
        """Return the least and the greatest likely depth of a cover's base, for each column."""
        if unit.error is None:
            span = unit.thickness or np.multiply(_USUAL_COVER, self.extent.length)
            low, high = np.reshape(_positive((span[0], span[1])), (2, 1))
        else:
            mapped = mapped_thickness(unit, self.mesh)
            if mapped.max() <= 0:
                raise InputError(
                    f"The map of {unit.name!r} gives it no thickness anywhere. A base is an "
                    "elevation under the ground, and a thickness is in metres above zero."
                )
            mapped = np.maximum(mapped, max(unit.error / 4, 1e-3))
            factors = np.exp(_SPAN_IN_DEVIATIONS * np.minimum(unit.error / mapped, _LOOSEST))
            low = mapped / factors
            high = mapped * factors
        later = self.units[self.units.index(unit) + 1 :]
        younger = [other for other in later if isinstance(other, Cover)]
        if not younger or unit.base is not None:
            return low, high
        least_over, most_over = self._span(younger[0])
        return low + least_over, high + most_over

    def cover(self, unit: Cover) -> CoverPrior:
        alone = all(isinstance(other, Cover) for other in self.units)
        usual = {"density": _LIGHT_COVER, "susceptibility": _BARREN_COVER if alone else (0.0, 0.0)}
        compaction = _COMPACTION if "density" in self.contrasts.deviations else fixed(0)
        length = min(0.12 * self.extent.width, 12 * self.extent.length)
        span = np.array(self._span(unit))
        deepest = DEEPEST * float(span.max()) if unit.error is None else _UNLIMITED
        low, high = span / (1 - span / deepest)
        contrasts = self._contrasts(unit, usual | unit.contrast)
        prior = CoverPrior(
            unit.name,
            smooth=_field_in_plan(length, 0.8 * length, 0.3),
            rough=_field_in_plan(length / 5, length / 2, 0.2),
            deepest=deepest,
            medians=packed(np.sqrt(low * high)),
            log_deviations=packed(np.log(high / low) / (2 * _SPAN_IN_DEVIATIONS)),
            level=normal(0, 0.6),
            relief=lognormal(0.9, 0.35),
            roughness=lognormal(0.45, 0.25),
            contrasts=contrasts,
            compaction=uniform(*unit.compaction) if unit.compaction else compaction,
            picks=() if unit.picks is None else tuple(map(tuple, unit.picks.tolist())),
            # A contrast that is stated as one value is meant to be exact.
            may_vary=any(contrast.deviation for contrast in contrasts.values()),
        )
        return prior.with_spreads(unit.spread) if unit.spread else prior

    def prior(self, unit: StatedUnit) -> UnitPrior:
        match unit:
            case Bodies():
                return self.bodies(unit)
            case Bed():
                return self.bed(unit)
            case Solid():
                return self.solid(unit)
            case Plate():
                return self.plate(unit)
            case Pipe():
                return self.pipe(unit)
            case Strata():
                return self.strata(unit)
        return self.cover(unit)


def stated_stack(
    units: Sequence[StatedUnit],
    mesh: Mesh,
    extent: Extent,
    contrasts: Contrasts,
    inducing: tuple[float, float] | None,
    places: Mapping[str, tuple[float, float]] | None = None,
) -> StackPrior:
    """Return the stack of just these units, whose files have been read.

    `places` has by name the x and y of each plate and pipe that states none.
    """
    builder = _Builder(units, mesh, extent, contrasts, places or {})
    return StackPrior(
        tuple(contrasts.deviations),
        tuple(map(builder.prior, units)),
        magnetization_prior(extent, inducing) if inducing else None,
        _round_field(extent.length) if _has_texture(units) else None,
        listed=True,
    )
