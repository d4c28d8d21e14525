"""Cover: all that lies between the ground and an uncertain base."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from geoinv.geology.ellipsoids import SHAPE_PARAMETERS
from geoinv.geology.fields import FieldPrior
from geoinv.geology.packing import unpacked
from geoinv.geology.parameters import ParameterPrior
from geoinv.geology.rocks import Rocks, UnitPullback
from geoinv.mesh import Mesh
from geoinv.numerics.arrays import Array
from geoinv.numerics.compilation import vectorized

_ONE = np.float32(1)
_ZERO = np.float32(0)
# A log fixes the base to this share of its depth, beside the usual tolerance.
_DEPTH_TOLERANCE = 0.02
# The base is at most this far from its median, in the logarithm of its depth.
_FARTHEST = 6.0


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
    type: Literal["cover"] = "cover"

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
        return priors

    def rock_names(self) -> tuple[str, ...]:
        """Return the name of each of the unit's rocks."""
        return (self.name,)

    def on(self, mesh: Mesh) -> "CoverUnit":
        """Return the unit on a mesh."""
        return CoverUnit(self, mesh)


@vectorized
def _fill(potential: Array, heights: Array, contrasts: Array, ground: Array) -> None:
    """Lay ``(chains, layers, columns)`` contrasts by the exact share of each cell."""
    for chain in range(len(ground)):
        for layer in range(len(heights)):
            under = potential[chain, layer]
            contrast = contrasts[chain, layer]
            cells = ground[chain, layer]
            slope = _ONE / heights[layer]
            for i in range(len(cells)):
                share = min(max(np.float32(0.5) + slope * under[i], _ZERO), _ONE)
                cells[i] += share * (contrast[i] - cells[i])


@vectorized
def _fill_back(
    potential: Array, heights: Array, gaps: Array, gradient: Array, by_potential: Array
) -> None:
    """Carry a gradient under the cover. The `gaps` become the gradient by the cells' contrasts."""
    for chain in range(len(gradient)):
        for layer in range(len(heights)):
            under = potential[chain, layer]
            gap = gaps[chain, layer]
            by_cell = gradient[chain, layer]
            by_under = by_potential[chain, layer]
            slope = _ONE / heights[layer]
            for i in range(len(gap)):
                ramp = np.float32(0.5) + slope * under[i]
                share = min(max(ramp, _ZERO), _ONE)
                by_under[i] += np.float32(share == ramp) * slope * gap[i] * by_cell[i]
                gap[i] = share * by_cell[i]
                by_cell[i] -= gap[i]


class CoverUnit:
    """A `Unit` of cover. Its potential is the height over its base, in metres.

    Its rock's contrasts end with one more column, which is the compaction.
    """

    def __init__(self, prior: CoverPrior, mesh: Mesh) -> None:
        self._prior = prior
        self._smooth = prior.smooth.in_plan(mesh)
        self._rough = prior.rough.in_plan(mesh)
        self.size = self._smooth.size + self._rough.size
        self._medians = unpacked(prior.medians)
        self._log_deviations = unpacked(prior.log_deviations)
        self._depths = (mesh.surface.ravel() - mesh.centres[2][:, None]).astype(np.float32)
        self._kilometres = np.maximum(self._depths, 0) / 1000
        self._heights = np.diff(mesh.z_edges).astype(np.float32)
        self._cuts = np.cumsum([SHAPE_PARAMETERS, SHAPE_PARAMETERS, 3])

    def rocks(self, white_noise: Array, values: Array) -> tuple[Rocks, UnitPullback]:
        """Return the rocks for ``(chains, size)`` noise and ``(chains, parameters)`` values."""
        chains = len(values)
        smooth_shapes, rough_shapes, sizes, contrasts = np.split(values, self._cuts, axis=1)
        smooth_noise, rough_noise = np.split(white_noise, [self._smooth.size], axis=1)
        smooth, smooth_pullback = self._smooth(smooth_noise, smooth_shapes)
        rough, rough_pullback = self._rough(rough_noise, rough_shapes)
        level, relief, roughness = sizes.T[:, :, None].astype(np.float32)
        logarithm = self._log_deviations * (level + relief * smooth + roughness * rough)
        unbent = self._medians * np.exp(np.clip(logarithm, -_FARTHEST, _FARTHEST))
        bending = 1 / (1 + unbent / np.float32(self._prior.deepest))
        base = unbent * bending
        potential = (base[:, None] - self._depths).reshape(chains, -1)

        def pullback(gradient: Rocks) -> tuple[Array, Array]:
            by_base = gradient.potential.reshape(chains, *self._depths.shape).sum(axis=1)
            by_logarithm = np.where(np.abs(logarithm) < _FARTHEST, by_base * base * bending, 0)
            by_sum = by_logarithm * self._log_deviations
            by_smooth, by_smooth_shape = smooth_pullback(relief * by_sum)
            by_rough, by_rough_shape = rough_pullback(roughness * by_sum)
            by_sizes = [(by_sum * part).sum(axis=1) for part in (1, smooth, rough)]
            by_values = [by_smooth_shape, by_rough_shape, *by_sizes, gradient.contrasts[:, 0]]
            return np.hstack([by_smooth, by_rough]), np.column_stack(by_values)

        thresholds = np.zeros((chains, 1))
        return Rocks(potential, thresholds, np.ones((chains, 1)), contrasts[:, None]), pullback

    def lay(self, rocks: Rocks, ground: Array) -> Callable[[Array], Rocks]:
        """Do as `geoinv.geology.rocks.lay`, by the exact share of each cell."""
        shape = (len(ground), *self._depths.shape)
        potential = rocks.potential.reshape(shape)
        *contrasts, compaction = rocks.contrasts[:, 0].T[:, :, None, None].astype(np.float32)
        fadings = []
        gaps = []
        for index, name in enumerate(self._prior.contrasts):
            compacts = name == "density"
            fading = np.exp(-compaction * self._kilometres) if compacts else np.ones(shape, "f4")
            cells = ground[:, index].reshape(shape)
            in_cells = contrasts[index] * fading
            fadings.append(fading)
            gaps.append(in_cells - cells)
            _fill(potential, self._heights, in_cells, cells)

        def pullback(gradient: Array) -> Rocks:
            by_rocks = Rocks(*(np.zeros(array.shape, array.dtype) for array in rocks))
            by_potential = by_rocks.potential.reshape(shape)
            for index, name in enumerate(self._prior.contrasts):
                by_cell = gradient[:, index].reshape(shape)
                _fill_back(potential, self._heights, gaps[index], by_cell, by_potential)
                by_contrast = (gaps[index] * fadings[index]).reshape(len(ground), -1)
                by_rocks.contrasts[:, 0, index] = by_contrast.sum(axis=1)
                if name == "density":
                    by_exponent = by_contrast @ self._kilometres.ravel()
                    by_rocks.contrasts[:, 0, -1] = -rocks.contrasts[:, 0, index] * by_exponent
            return by_rocks

        return pullback

    def tolerance(self, metres: float, depths: Array) -> Array:
        """Return the change of the potential over some metres, at points of these depths."""
        return metres + _DEPTH_TOLERANCE * np.maximum(depths, 0)

    def base(self, rocks: Rocks) -> Array:
        """Return the ``(chains, columns)`` depths of the base under the true ground, in metres."""
        return np.maximum(rocks.potential[:, -self._depths.shape[1] :] + self._depths[-1], 0)

    def columns(self, values: Array) -> dict[str, Array]:
        """Return the cover's contrasts at the surface, and its compaction."""
        *contrasts, compaction = values[:, self._cuts[-1] :].T
        names = [f"{name}_contrast" for name in self._prior.contrasts]
        columns = dict(zip(names, contrasts, strict=True)) | {"compaction": compaction}
        return {f"{self._prior.name}_{key}": column for key, column in columns.items()}
