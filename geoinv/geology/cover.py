"""Cover: all that lies between the ground and an uncertain base."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from geoinv.geology.ellipsoids import SHAPE_PARAMETERS
from geoinv.geology.fields import FieldPrior
from geoinv.geology.parameters import ParameterPrior, fixed, unpacked
from geoinv.geology.rocks import Rocks, UnitPullback
from geoinv.geology.shares import Ramps, SharpUnit, ground_middles
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array

# A log fixes the base to this share of its depth, beside the usual tolerance.
_DEPTH_TOLERANCE = 0.02
# That is at most this share of the thinnest layer, since a base is placed in height alone.
_LAYER_TOLERANCE = 0.1
# The base is at most this far from its median, in the logarithm of its depth.
_FARTHEST = 6.0

# Takes a gradient to those by white noise and by the values of parameters.
_Pullback = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class CoverPrior:
    """The prior of a cover. Its base's depth is a lognormal field in plan, bent under a limit.

    The field's logarithm is a level, a smooth part and a rough part, each in units of
    `log_deviations`.

    Attributes
    ----------
    deepest : float
        That limit, in metres. The reciprocal of the depth is the field's plus the limit's.
    medians, log_deviations : str
        `packed`, for each column or one for all: the median in metres, and the deviation of
        its logarithm.
    compaction : ParameterPrior
        The contrast of density falls with depth as ``exp(-compaction * kilometres)``.
    picks : tuple
        The x, y and z of known points of the base.
    facies : FieldPrior or None
        A field in plan, by which each contrast changes with the deviation in `spreads`.
    may_vary : bool
        Whether wells are yet to say what those are.
    """

    name: str
    smooth: FieldPrior
    rough: FieldPrior
    deepest: float
    medians: str
    log_deviations: str
    level: ParameterPrior
    relief: ParameterPrior
    roughness: ParameterPrior
    contrasts: dict[str, ParameterPrior]
    compaction: ParameterPrior
    picks: tuple[tuple[float, float, float], ...] = ()
    facies: FieldPrior | None = None
    spreads: dict[str, ParameterPrior] = field(default_factory=dict)
    may_vary: bool = False
    type: Literal["cover"] = "cover"

    def with_spreads(self, spreads: Mapping[str, float]) -> "CoverPrior":
        """Return a cover whose contrasts have these deviations, over the lengths of its relief."""
        priors = {name: fixed(spreads.get(name, 0)) for name in self.contrasts}
        varies = any(prior.signs() for prior in priors.values())
        return replace(self, facies=self.smooth if varies else None, spreads=priors, may_vary=False)

    def parameters(self) -> dict[str, ParameterPrior]:
        """Return the priors in the order of the unit's values, by their names for a reader."""
        priors = self.smooth.shape.parameters()
        for name, prior in self.rough.shape.parameters().items():
            priors[f"rough part, {name}"] = prior
        priors["level (deviations)"] = self.level
        priors["relief (deviations)"] = self.relief
        priors["roughness (deviations)"] = self.roughness
        for name, contrast in self.contrasts.items():
            priors[f"{name} contrast"] = contrast
        priors["compaction (per km)"] = self.compaction
        if self.facies:
            for name, prior in self.facies.shape.parameters().items():
                priors[f"facies, {name}"] = prior
            priors |= {f"spread of {name}": self.spreads[name] for name in self.contrasts}
        return priors

    def rock_names(self) -> tuple[str, ...]:
        """Return the name of each of the unit's rocks."""
        return (self.name,)

    def on(self, mesh: Mesh) -> "CoverUnit":
        """Return the unit on a mesh."""
        return CoverUnit(self, mesh)


class CoverUnit(SharpUnit):
    """A `Unit` of cover. Its potential is the height of a cell's centre over its base, in m."""

    def __init__(self, prior: CoverPrior, mesh: Mesh) -> None:
        self._prior = prior
        self._smooth = prior.smooth.in_plan(mesh)
        self._rough = prior.rough.in_plan(mesh)
        self._facies = prior.facies and prior.facies.in_plan(mesh)
        self._noise_cuts = np.cumsum([self._smooth.size, self._rough.size])
        self.size = self._noise_cuts[-1] + (self._facies.size if self._facies else 0)
        self._medians = unpacked(prior.medians)
        self._log_deviations = unpacked(prior.log_deviations)
        self._depths = (mesh.surface.ravel() - mesh.centres[2][:, None]).astype(np.float32)
        middles = ground_middles(mesh)
        self._kilometres = (np.maximum(mesh.surface.ravel() - middles, 0) / 1000).astype(np.float32)
        upright = Ramps.upright(mesh)
        over_centres = (middles - mesh.centres[2][:, None]).astype(np.float32).ravel()
        self.ramps = Ramps(upright.starts - over_centres, upright.slopes)
        self._loosest = _LAYER_TOLERANCE * float(np.diff(mesh.z_edges).min())
        self._compacts = np.array([[[name == "density"]] for name in prior.contrasts])
        self._cuts = np.cumsum([SHAPE_PARAMETERS, SHAPE_PARAMETERS, 3, len(prior.contrasts), 1])

    def _base(self, white_noise: Array, values: Array) -> tuple[Array, _Pullback]:
        """Return the ``(chains, columns)`` depths of the base."""
        smooth_shapes, rough_shapes, sizes = np.split(values, self._cuts[:2], axis=1)
        smooth_noise, rough_noise = np.split(white_noise, [self._smooth.size], axis=1)
        smooth, smooth_pullback = self._smooth(smooth_noise, smooth_shapes)
        rough, rough_pullback = self._rough(rough_noise, rough_shapes)
        level, relief, roughness = sizes.T[:, :, None].astype(np.float32)
        logarithm = self._log_deviations * (level + relief * smooth + roughness * rough)
        unbent = self._medians * np.exp(np.clip(logarithm, -_FARTHEST, _FARTHEST))
        bending = 1 / (1 + unbent / np.float32(self._prior.deepest))
        base = unbent * bending

        def pullback(by_base: Array) -> tuple[Array, Array]:
            by_logarithm = np.where(np.abs(logarithm) < _FARTHEST, by_base * base * bending, 0)
            by_sum = by_logarithm * self._log_deviations
            by_smooth, by_smooth_shape = smooth_pullback(relief * by_sum)
            by_rough, by_rough_shape = rough_pullback(roughness * by_sum)
            by_sizes = [(by_sum * part).sum(axis=1) for part in (1, smooth, rough)]
            by_values = [by_smooth_shape, by_rough_shape, *by_sizes]
            return np.hstack([by_smooth, by_rough]), np.column_stack(by_values)

        return base, pullback

    def _changes(self, white_noise: Array, values: Array) -> tuple[Array, _Pullback]:
        """Return the ``(chains, properties, columns)`` changes of the contrasts across the map."""
        if not self._facies:
            return np.zeros((1, 1, 1), np.float32), lambda gradient: (white_noise, values)
        facies, field_pullback = self._facies(white_noise, values[:, :SHAPE_PARAMETERS])
        spreads = values[:, SHAPE_PARAMETERS:, None].astype(np.float32)

        def pullback(gradient: Array) -> tuple[Array, Array]:
            by_noise, by_shape = field_pullback((gradient * spreads).sum(axis=1))
            return by_noise, np.hstack([by_shape, (gradient * facies[:, None]).sum(axis=2)])

        return spreads * facies[:, None], pullback

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, size)`` noise and ``(chains, parameters)`` values."""
        chains = len(values)
        base_noise, facies_noise = np.split(white_noise, self._noise_cuts[-1:], axis=1)
        of_base, means, compaction, of_facies = np.split(values, self._cuts[2:], axis=1)
        base, base_pullback = self._base(base_noise, of_base)
        changes, changes_pullback = self._changes(facies_noise, of_facies)
        at_surface = means[:, :, None].astype(np.float32) + changes
        rates = (compaction[:, :, None, None] * self._compacts).astype(np.float32)
        fading = np.exp(-rates * self._kilometres)
        contrasts = at_surface[:, :, None] * fading

        def pullback(gradient: Rocks) -> tuple[Array, Array]:
            by_base = gradient.potential.reshape(chains, *self._depths.shape).sum(axis=1)
            by_base_noise, by_base_value = base_pullback(by_base)
            by_contrast = gradient.contrasts.reshape(contrasts.shape)
            by_surface = (by_contrast * fading).sum(axis=2)
            by_rate = np.einsum("cpzi,cpzi,zi->cp", by_contrast, contrasts, self._kilometres)
            by_facies_noise, by_facies = changes_pullback(by_surface)
            by_compaction = -(by_rate * self._compacts.ravel()).sum(axis=1)
            by_values = [by_base_value, by_surface.sum(axis=2), by_compaction, by_facies]
            return np.hstack([by_base_noise, by_facies_noise]), np.column_stack(by_values)

        potential = (base[:, None] - self._depths).reshape(chains, -1)
        in_cells = contrasts.reshape(chains, means.shape[1], -1)
        return Rocks(potential, np.zeros((chains, 1)), np.ones((chains, 1)), in_cells), pullback

    def tolerance(self, metres: float, depths: Array) -> Array:
        """Return the change of the potential over some metres, at points of these depths."""
        return min(metres, self._loosest) + _DEPTH_TOLERANCE * np.maximum(depths, 0)

    def base(self, rocks: Rocks) -> Array:
        """Return the ``(chains, columns)`` depths of the base under the true ground, in metres."""
        return np.maximum(rocks.potential[:, -self._depths.shape[1] :] + self._depths[-1], 0)

    def columns(self, values: Array) -> dict[str, Array]:
        """Return the cover's mean contrasts at the surface, its compaction, and its spreads."""
        _, means, compaction, of_facies = np.split(values, self._cuts[2:], axis=1)
        names = self._prior.contrasts
        columns = {f"{name}_contrast": mean for name, mean in zip(names, means.T, strict=True)}
        columns["compaction"] = compaction[:, 0]
        for name, spread in zip(names, of_facies[:, SHAPE_PARAMETERS:].T, strict=False):
            if self._prior.spreads[name].signs():
                columns[f"{name}_spread"] = spread
        return {f"{self._prior.name}_{key}": column for key, column in columns.items()}
