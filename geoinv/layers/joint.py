"""Several surveys, of any components, as one task. Each keeps a level or a plane of its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from geoinv.kernels.points import PointKernel
from geoinv.layers.products import Sheet, product_of
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array, root_mean_square

# The methods that need nothing of a task but its product.
JOINT_METHODS = ("preconditioned", "cgls", "jirigalatu")
# Exact readings weigh as if their noise were this share of their spread.
_LEAST_NOISE = 1e-3


@dataclass
class _StackedProduct:
    task: "JointTask"
    products: list[Any]

    def apply(self, strengths: Array) -> Array:
        return self.task.projected(np.concatenate([p.apply(strengths) for p in self.products]))

    def adjoint(self, values: Array) -> Array:
        ends = np.cumsum([len(part.values) for part in self.task.parts])
        rows = np.split(self.task.projected(values), ends[:-1])
        return np.sum(
            [p.adjoint(of_part) for p, of_part in zip(self.products, rows, strict=True)], axis=0
        )


class JointTask(Task):
    """Surveys end to end, each in units of its noise, with their levels projected out."""

    def __init__(self, parts: list[Task]) -> None:
        super().__init__(parts[0].survey, parts[0].stated)
        self.parts = parts
        self.nodes = None
        self.level_grid = None
        self.stations = np.vstack([part.stations for part in parts])
        weights = [1 / (max(p.noise, _LEAST_NOISE * p.values.std()) or 1.0) for p in parts]
        self.spacing = min(p.spacing for p in parts)
        self.depth = min(p.depth for p in parts)
        pairs = list(zip(parts, weights, strict=True))
        noises = [np.full(len(part.values), weight * part.noise) for part, weight in pairs]
        self.noise = root_mean_square(np.concatenate(noises))
        self.notes["noise"] = parts[0].noise
        for part, weight in pairs:
            part.kernel = PointKernel(part.kernel.directions, weight)
        self.values = self.projected(np.concatenate([w * part.values for part, w in pairs]))

    @cached_property
    def free(self) -> Array:
        """An orthonormal basis of all the surveys' levels and planes."""
        columns = [part.survey.smooth_columns(part.stations) for part in self.parts]
        return block_diag(*(np.linalg.qr(of_part)[0] for of_part in columns))

    def dampings(self, sheet: Sheet) -> Array:
        """Return those that each survey asks for at its own height over the sheet."""
        found = []
        for part in self.parts:
            height = float(np.median(part.stations[:, 2] - sheet.under(part.stations)))
            alone = Task(part.survey, self.stated | {"depth": height})
            alone.kernel = part.kernel
            found.append(alone.dampings(sheet))
            self.notes.setdefault("damping", alone.damping)
        return np.concatenate(found)

    def product(self, sheet: Sheet) -> Any:
        """Return the product of a sheet with all the stations."""
        products = [product_of(sheet, part.kernel, part.stations) for part in self.parts]
        return _StackedProduct(self, products)
