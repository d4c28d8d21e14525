"""Several surveys, of any components, as one task. Each keeps its separate level or plane."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from geoinv.kernels.points import PointKernel
from geoinv.layers.products import Product, Sheet, product_of
from geoinv.layers.task import Task
from geoinv.numerics.arrays import Array, root_mean_square

# The methods that need nothing of a task but its product.
JOINT_METHODS = ("preconditioned", "cgls", "jirigalatu")
# Exact readings weigh as if their noise were this share of their spread.
_LEAST_NOISE = 1e-3


@dataclass
class _StackedProduct:
    task: "JointTask"
    products: list[Product]

    def apply(self, strengths: Array) -> Array:
        fields = [product.apply(strengths) for product in self.products]
        return self.task.projected(np.concatenate(fields))

    def adjoint(self, values: Array) -> Array:
        ends = np.cumsum([len(part.values) for part in self.task.parts])
        of_parts = np.split(self.task.projected(values), ends[:-1])
        pairs = zip(self.products, of_parts, strict=True)
        return np.sum([product.adjoint(of_part) for product, of_part in pairs], axis=0)


class JointTask(Task):
    """Surveys end to end, each in units of its noise, with their levels projected out."""

    def __init__(self, parts: list[Task]) -> None:
        super().__init__(parts[0].survey, parts[0].stated)
        self.parts = parts
        self.nodes = None
        self.level_grid = None
        self.stations = np.vstack([part.stations for part in parts])
        self.spacing = min(part.spacing for part in parts)
        self.depth = min(part.depth for part in parts)
        self.notes["noise"] = parts[0].noise
        values = []
        noises = []
        for part in parts:
            weight = 1 / (max(part.noise, _LEAST_NOISE * part.values.std()) or 1.0)
            part.kernel = PointKernel(part.kernel.directions, weight)
            values.append(weight * part.values)
            noises.append(np.full(len(part.values), weight * part.noise))
        self.values = self.projected(np.concatenate(values))
        self.noise = root_mean_square(np.concatenate(noises))

    @cached_property
    def free(self) -> Array:
        """An orthonormal basis of all the surveys' levels and planes."""
        columns = [part.survey.smooth_columns(part.stations) for part in self.parts]
        return block_diag(*(np.linalg.qr(of_part)[0] for of_part in columns))

    def dampings(self, sheet: Sheet) -> Array:
        """Return those that each survey asks for at its height over the sheet."""
        found = []
        for part in self.parts:
            height = float(np.median(part.stations[:, 2] - sheet.under(part.stations)))
            alone = Task(part.survey, replace(self.stated, depth=height))
            alone.kernel = part.kernel
            found.append(alone.dampings(sheet))
            self.notes.setdefault("damping", alone.damping)
        return np.concatenate(found)

    def product(self, sheet: Sheet) -> Product:
        """Return the product of a sheet with all the stations."""
        products = [product_of(sheet, part.kernel, part.stations) for part in self.parts]
        return _StackedProduct(self, products)
